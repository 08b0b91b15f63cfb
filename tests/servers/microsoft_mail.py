"""An SMTP server like Microsoft 365 with passwords switched off. It prints each login's user.

It takes only the token in the file `token`. Its errors repeat what it was sent, as no server should.
"""

import asyncio, base64, sys
from aiosmtpd.smtp import SMTP, AuthResult


class Handler:
    async def auth_PLAIN(self, server, args):
        text = f"535 5.7.139 Authentication unsuccessful, basic authentication is disabled. {args[1]}"
        return AuthResult(success=False, handled=False, message=text)

    async def auth_XOAUTH2(self, server, args):
        user, token, *rest = base64.b64decode(args[1]).decode().split("\x01")
        with open("token") as file:
            is_valid = token == "auth=Bearer " + file.read() and rest == ["", ""]
        if is_valid:
            print(user, flush=True)
            return AuthResult(success=True)
        await server.challenge_auth('{"status":"400"}')
        return AuthResult(success=False, handled=False, message=f"535 5.7.3 Authentication unsuccessful for {token}")

    async def handle_DATA(self, server, session, envelope):
        return "250 OK"


async def main():
    session = lambda: SMTP(Handler(), hostname="localhost", auth_required=True, auth_require_tls=False)
    server = await asyncio.get_running_loop().create_server(session, "127.0.0.1", 0)
    print("running on 127.0.0.1:%d" % server.sockets[0].getsockname()[1], file=sys.stderr, flush=True)
    await server.serve_forever()


asyncio.run(main())
