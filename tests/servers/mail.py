"""An SMTP server that demands STARTTLS and a password, and prints each message as JSON."""

import asyncio, email, email.policy, json, ssl, sys
from aiosmtpd.smtp import SMTP, AuthResult


class Printer:
    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.strict)
        print(json.dumps({"to": envelope.rcpt_tos, "headers": dict(mail), "body": mail.get_content()}), flush=True)
        return "250 OK"


def check_login(server, session, envelope, mechanism, login):
    return AuthResult(success=(login.login, login.password) == (b"it@example.org", b"p/ss word"), handled=False)


async def main():
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain("mail.pem")
    options = dict(tls_context=tls, require_starttls=True, auth_required=True, authenticator=check_login)
    server = await asyncio.get_running_loop().create_server(lambda: SMTP(Printer(), hostname="localhost", **options), "127.0.0.1", 0)
    print("running on 127.0.0.1:%d" % server.sockets[0].getsockname()[1], file=sys.stderr, flush=True)
    await server.serve_forever()


asyncio.run(main())
