"""An SMTP server like a local Postfix, which prints each message as JSON.

It offers STARTTLS with the certificate in mail.pem, and rejects a bare host name in EHLO. It has no
mailbox named `closed`, and the mailbox named `full` is always full. It accepts a message only after
the number of seconds in its first argument.
"""

import asyncio, email, email.policy, json, ssl, sys
from aiosmtpd.smtp import SMTP


class Handler:
    async def handle_EHLO(self, server, session, envelope, hostname, responses):
        if "." not in hostname and not hostname.startswith("["):
            return ["504 5.5.2 Helo command rejected: need fully-qualified hostname"]
        session.host_name = hostname
        return responses

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("closed@"):
            return "550 5.1.1 User unknown"
        if address.startswith("full@"):
            return "452 4.2.2 Mailbox full"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.strict)
        names = [address.display_name for address in mail["To"].addresses]
        received = {"helo": session.host_name, "to": envelope.rcpt_tos, "names": names, "subject": mail["Subject"]}
        print(json.dumps(received), flush=True)
        await asyncio.sleep(float(sys.argv[1]))
        return "250 OK"


async def main():
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain("mail.pem")
    session = lambda: SMTP(Handler(), hostname="localhost", tls_context=tls)
    server = await asyncio.get_running_loop().create_server(session, "127.0.0.1", 0)
    print("running on 127.0.0.1:%d" % server.sockets[0].getsockname()[1], file=sys.stderr, flush=True)
    await server.serve_forever()


asyncio.run(main())
