"""Ships the configs, which lie beside the package, within it."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["imrestore*"]), "imrestore.configs"],
    package_dir={"imrestore.configs": "configs"},
)
