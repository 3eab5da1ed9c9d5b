"""Run by the tests in its own process: prints each barcode, shows it and acknowledges it."""

import sys

from twisted.internet.task import react

from osysd.client import Client, OsysdError


async def main(reactor, port):
    client = Client(port=int(port))
    async for event in client.events(consumer="amp-application", types=["barcode"]):
        try:
            await client.call(event.device, "display", text=f"Opération {event.text}")
        except OsysdError as error:
            print("error", error.code, file=sys.stderr)
        await client.acknowledge(event)
        print("got", event.device, event.text, *event.flags, flush=True)


if __name__ == "__main__":
    react(main, sys.argv[1:])
