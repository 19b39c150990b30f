"""The compiled form of rigcal.v1.

Descriptors suit every release of protobuf, which generated modules do not.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

FILE_NAME = "v1.descriptors"


def load() -> bytes:
    """A FileDescriptorSet: the installed one, or in a checkout a fresh one."""
    package = Path(__file__).resolve().parent
    if (package / FILE_NAME).exists():
        return (package / FILE_NAME).read_bytes()
    protos = package.parent.parent.parent / "proto"
    protoc = ["protoc"]
    if shutil.which("protoc") is None:
        protoc = [sys.executable, "-m", "grpc_tools.protoc"]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, FILE_NAME)
        flags = ["-I.", "--include_imports", f"--descriptor_set_out={out}"]
        command = [*protoc, *flags, "rigcal/v1/service.proto"]
        subprocess.run(command, cwd=protos, check=True)
        return out.read_bytes()
