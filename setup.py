"""Only the cffi hook, which pyproject.toml cannot express."""

from setuptools import setup

setup(cffi_modules=["shared/kernels/build.py:builder"])
