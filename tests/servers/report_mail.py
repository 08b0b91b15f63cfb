"""An SMTP server that prints each report as JSON, with its parts decoded.

It has no mailbox named `closed`. While a file named `hold` exists, it does not answer a message.
"""

import asyncio, email, email.policy, json, os, sys, time
from aiosmtpd.smtp import SMTP


class Handler:
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("closed@"):
            return "550 5.1.1 User unknown"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.strict)
        received = {
            "to": envelope.rcpt_tos,
            "headers": dict(mail),
            "bytes": len(envelope.content),
            "time": time.time(),
            "text": mail.get_body(["plain"]).get_content(),
            "html": mail.get_body(["html"]).get_content(),
            "files": {part.get_filename(): part.get_content() for part in mail.iter_attachments()},
        }
        print(json.dumps(received), flush=True)
        while os.path.exists("hold"):
            await asyncio.sleep(0.05)
        return "250 OK"


async def main():
    session = lambda: SMTP(Handler(), hostname="localhost")
    server = await asyncio.get_running_loop().create_server(session, "127.0.0.1", 0)
    print("running on 127.0.0.1:%d" % server.sockets[0].getsockname()[1], file=sys.stderr, flush=True)
    await server.serve_forever()


asyncio.run(main())
