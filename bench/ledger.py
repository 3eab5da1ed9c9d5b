"""Compares what the terminals sent with what a consumer got."""

from collections import Counter, defaultdict

import attrs

from osysd.client import Event


@attrs.define
class Ledger:
    #: Each terminal's scans, in order. All texts differ.
    scanned: dict[str, list[str]] = attrs.Factory(lambda: defaultdict(list))
    #: Scans whose loss no master could see, with the reason.
    excused: dict[str, str] = attrs.Factory(dict)
    received: list[Event] = attrs.Factory(list)

    def verdict(self) -> dict[str, int]:
        counts = Counter(
            dict.fromkeys((*FAILURES, "lost_and_reported", "vanished_whole", "wiped_by_power_cut"), 0)
        )
        for device, texts in self.scanned.items():
            self._compare(texts, [event for event in self.received if event.device == device], counts)
        return dict(counts)

    def _compare(self, texts: list[str], events: list[Event], counts: Counter[str]) -> None:
        place = {text: index for index, text in enumerate(texts)}
        seen: set[str] = set()
        furthest = -1
        #: For each report of a possible loss, the place of the last scan before it.
        reports = []
        for event in events:
            if "possible_loss" in event.flags:
                reports.append(furthest)
            elif event.type != "barcode":
                continue
            elif event.text not in place:
                counts["invented"] += 1
            elif event.text in seen:
                counts[
                    "flagged_duplicates" if "possible_duplicate" in event.flags else "unflagged_duplicates"
                ] += 1
            else:
                seen.add(event.text)
                counts["reordered"] += place[event.text] < furthest
                counts["recovered"] += "recovered" in event.flags
                furthest = max(furthest, place[event.text])
        counts["scanned"] += len(texts)
        counts["delivered"] += len(seen)
        before = -1
        for index, text in enumerate(texts):
            if text in seen:
                before = index
            elif text in self.excused:
                counts[self.excused[text]] += 1
            elif before in reports:
                counts["lost_and_reported"] += 1
                print(f"lost, and reported: {text}")
            else:
                counts["lost"] += 1
                print(f"lost: {text}")


#: Each must be 0.
FAILURES = ("lost", "reordered", "unflagged_duplicates", "invented")
