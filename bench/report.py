"""One line for each figure."""

from collections.abc import Sequence


def against(
    what: str, value: float, baseline: float, unit: str, at_most: float = 0, at_least: float = 0
) -> None:
    ratio = value / baseline
    met = ratio <= at_most if at_most else ratio >= at_least
    target = f"at most {at_most}x" if at_most else f"at least {at_least}x"
    figures = f"{value:.5g} {unit} against {baseline:.5g} {unit}, {ratio:.3f}x"
    print(f"{what}: {figures} ({target}: {'met' if met else 'MISSED'})", flush=True)


def within(what: str, value: float, unit: str, at_most: float) -> None:
    print(
        f"{what}: {value:.4g} {unit} (at most {at_most}: {'met' if value <= at_most else 'MISSED'})",
        flush=True,
    )


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]


def spread(what: str, seconds: Sequence[float]) -> None:
    median, tail = (1000 * percentile(seconds, share) for share in (0.5, 0.99))
    print(f"{what}: median {median:.1f} ms, 99th percentile {tail:.1f} ms, of {len(seconds)}", flush=True)
