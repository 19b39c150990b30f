"""Builds the package, with the API's descriptors compiled from proto/."""

import runpy
import shutil
from importlib.util import find_spec
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithDescriptors(build_py):  # type: ignore[misc]
    def run(self) -> None:
        super().run()
        # By path: importing the package would need its dependencies.
        module = runpy.run_path(str(Path(__file__).parent / "rigcal/_descriptors.py"))
        target = Path(self.build_lib, "rigcal", module["FILE_NAME"])
        target.write_bytes(module["load"]())


def has_protoc() -> bool:
    return shutil.which("protoc") is not None or bool(find_spec("grpc_tools"))


setup(
    cmdclass={"build_py": BuildWithDescriptors},
    setup_requires=[] if has_protoc() else ["grpcio-tools"],
)
