"""A site's tokens, and their rotation by an operator who takes no care."""

import threading
from dataclasses import dataclass
from pathlib import Path

from api import Code, failure
from servers import make_token

# For each half of a file that is rewritten in place.
LONGEST_WRITE_S = 0.15


@dataclass
class Key:
    name: str
    role: str
    rigs: str
    # The holder's.
    file: Path
    token: str = ""
    # In the servers' file.
    line: str = ""


class Keyring:
    """
    file     what --tokens names
    calm     is held by a rotation, and by a client until it has been admitted,
             since a token that is refused at first contact is refused for good
    """

    def __init__(self, folder):
        self.file = folder / "tokens"
        self.calm = threading.Lock()
        self._rotating = []

    def issue(self, name, role, rigs, rotates=False):
        key = Key(name, role, rigs, self.file.with_name(f"{name}.token"))
        self._renew(key)
        key.file.write_text(key.token)
        with self.file.open("a") as file:
            file.write(key.line)
        if rotates:
            self._rotating.append(key)
        return key

    def _renew(self, key):
        scratch = self.file.with_name("new_token")
        key.token = make_token(scratch, key.role, [key.rigs], key.name)
        key.line = scratch.read_text()
        scratch.unlink()

    def rotate(self, site, chance):
        """Revokes, adds and hands over, in any order."""
        def rewrite(path, text):
            cut = chance.randrange(len(text))
            with path.open("w") as file:
                for piece in (text[:cut], text[cut:]):
                    site.bound.sleep(LONGEST_WRITE_S * chance.random() ** 2)
                    file.write(piece)
                    file.flush()

        def await_servers(token, codes):
            def agrees(server):
                return site.ask(_knock, token, server.address) in codes

            site.bound.until(
                lambda: all(map(agrees, site.servers)), "the servers to read the tokens"
            )

        def revoke():
            rewrite(self.file, self.file.read_text().replace(old_line, ""))
            if chance.random() < 0.3:
                await_servers(old_token, {Code.UNAUTHENTICATED})

        def add():
            rewrite(self.file, key.line + self.file.read_text())

        def hand_over():
            key.file.unlink()
            site.bound.sleep(LONGEST_WRITE_S * chance.random() ** 2)
            rewrite(key.file, key.token)

        key = chance.choice(self._rotating)
        old_token, old_line = key.token, key.line
        with self.calm:
            self._renew(key)
            for step in chance.sample([revoke, add, hand_over], 3):
                step()
            await_servers(key.token, {Code.NOT_FOUND, Code.PERMISSION_DENIED})


def _knock(api):
    return failure(api.GetRig, rig_id="absent")[0]
