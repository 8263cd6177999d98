"""Ed25519 keys, and the signed orders that alone may change a gateway.

An envelope is a signature followed by an order in JSON. A signed bundle is the bundle, the
envelope of an order to install it, that envelope's length, and a marker.
"""

import time
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel, ValidationError

from edge_pv.errors import InputError

# cryptography is imported where it is used: a gateway with no keys need not hold it.
if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import (
        Ed25519PrivateKey,
        Ed25519PublicKey,
    )

FORMAT = 1
MAX_ENVELOPE = 1024
_MARKER, _SIGNATURE_SIZE = b"EPVSIGN1", 64
# Signed with each order, so that no signature made for another purpose can pass for one.
_CONTEXT = b"edge-pv order\0"


class Order(BaseModel, frozen=True):
    """What a key's holder asks of a gateway."""

    format: int = FORMAT
    action: Literal["install", "rollback", "accept", "acknowledge", "retire"]
    # Microseconds since 1970 at signing. A gateway takes only orders later than its last.
    sequence: int
    # None for an install: the bundle's manifest names its site.
    site: str | None = None
    # The bundle's; or for a command, a span in which the gateway picks an offset to ask for.
    size: int = 0
    sha256: str = ""
    event: str | None = None
    device: str | None = None


def generate_keys(private: Path, public: Path) -> None:
    from cryptography.hazmat.primitives import serialization as s
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    key = Ed25519PrivateKey.generate()
    for path in (private, public):
        if path.exists():
            raise InputError(f"{path} exists, and a lost key cannot be made again; pick a new name")
    secret = key.private_bytes(s.Encoding.PEM, s.PrivateFormat.PKCS8, s.NoEncryption())
    try:
        private.touch(0o600, exist_ok=False)
        private.write_bytes(secret)
        shared = key.public_key().public_bytes(s.Encoding.PEM, s.PublicFormat.SubjectPublicKeyInfo)
        public.write_bytes(shared)
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be written ({error.strerror}); choose another folder"
        ) from None


def load_private_key(path: Path) -> "Ed25519PrivateKey":
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    try:
        if isinstance(key := load_pem_private_key(_read_key(path), None), Ed25519PrivateKey):
            return key
    except InputError:
        raise
    except (ValueError, TypeError):
        pass
    raise InputError(f"{path} is not an Ed25519 private key; give the .key file from keygen")


def load_public_key(path: Path) -> "Ed25519PublicKey":
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
    from cryptography.hazmat.primitives.serialization import load_pem_public_key

    try:
        if isinstance(key := load_pem_public_key(_read_key(path)), Ed25519PublicKey):
            return key
    except InputError:
        raise
    except ValueError:
        pass
    raise InputError(f"{path} is not an Ed25519 public key; give the .pub file from keygen")


def _read_key(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path") from None


def seal(key: "Ed25519PrivateKey", **fields: object) -> bytes:
    """The envelope of a new order."""
    order = Order.model_validate({"sequence": time.time_ns() // 1000} | fields)
    text = order.model_dump_json().encode()
    return key.sign(_CONTEXT + text) + text


def unseal(envelope: bytes, keys: Sequence["Ed25519PublicKey"]) -> Order:
    """The order in an envelope. Nothing is parsed until a key has vouched for it."""
    if not keys:
        raise InputError("the gateway trusts no key; list a .pub file under trusted_keys")
    if not _SIGNATURE_SIZE < len(envelope) <= MAX_ENVELOPE:
        raise InputError("it is not signed, or is cut short; run edge-pv bundle sign on it")
    signature, text = envelope[:_SIGNATURE_SIZE], envelope[_SIGNATURE_SIZE:]
    if not any(_vouches(key, signature, text) for key in keys):
        raise InputError("its signature matches no trusted key; it is altered, or the key is wrong")
    try:
        if (order := Order.model_validate_json(text)).format <= FORMAT:
            return order
    except ValidationError:
        pass
    raise InputError("its order is in a newer format; upgrade edge-pv on the gateway")


def _vouches(key: "Ed25519PublicKey", signature: bytes, text: bytes) -> bool:
    from cryptography.exceptions import InvalidSignature

    try:
        key.verify(signature, _CONTEXT + text)
    except InvalidSignature:
        return False
    return True


def sign_bundle(data: bytes, key: "Ed25519PrivateKey") -> bytes:
    """`data` with a new signature, in place of any that it had."""
    body = split_signed(data)[0]
    envelope = seal(key, action="install", size=len(body), sha256=sha256(body).hexdigest())
    return body + envelope + len(envelope).to_bytes(2) + _MARKER


def split_signed(data: bytes) -> tuple[bytes, bytes]:
    """A file's bundle and its envelope, which is empty if it has none."""
    if not data.endswith(_MARKER):
        return data, b""
    end = len(data) - len(_MARKER) - 2
    start = max(end - int.from_bytes(data[end : end + 2]), 0)
    return data[:start], data[start:end]


def check_body(order: Order, body: bytes) -> None:
    """Raises `InputError` unless `body` is the very bundle that `order` was signed for."""
    if len(body) < order.size:
        raise InputError(f"it is cut short, at {len(body)} of {order.size} bytes; copy it again")
    if sha256(body).hexdigest() != order.sha256:
        raise InputError("it was altered after it was signed; copy or sign it again")
