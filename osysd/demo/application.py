"""A sample application: badge in, scan a work order, type a quantity.

python -m osysd.demo.application --port 7071 --database bookings.sqlite3
"""

from osysd.client import Event
from osysd.dialog import Dialog, Done, Invalid, Job, Next, main
from osysd.released import forward

STAFF = {"1001": "Amélie", "1002": "Karim", "1003": "Lucía"}

dialog = Dialog(
    "sample",
    schema="""CREATE TABLE IF NOT EXISTS bookings (
        badge TEXT, work_order TEXT, quantity INTEGER, device TEXT, happened TEXT, flags TEXT)""",
)


@dialog.step("Badge in", accepts="badge")
def badge(job: Job, entry: Event) -> Next:
    if entry.text not in STAFF:
        raise Invalid("Unknown badge")
    job.update(badge=entry.text, name=STAFF[entry.text])
    return order


@dialog.step("Hello {name}\nScan an order", accepts="barcode")
def order(job: Job, entry: Event) -> Next:
    job["order"] = entry.text
    return quantity


@dialog.step("Order {order:.10}\nQuantity?", accepts=["keyboard", "barcode"])
def quantity(job: Job, entry: Event) -> Next:
    if entry.type == "barcode":  # The operator corrects the order.
        return order(job, entry)
    if not entry.text.isdecimal() or len(entry.text) > 6:
        raise Invalid("1 to 6 digits")
    count, when, flags = int(entry.text), entry.happened.isoformat(), ",".join(entry.flags)
    row = (job["badge"], job["order"], count, entry.device, when, flags)
    job.execute("INSERT INTO bookings VALUES (?, ?, ?, ?, ?, ?)", row)
    return Done(f"Booked {count} x\n{job['order']:.16}")


__getattr__ = forward(__name__, "osysd.released.sample")  # Not needed in a copy of this file.

if __name__ == "__main__":
    main(dialog)
