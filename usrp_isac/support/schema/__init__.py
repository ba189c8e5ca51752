"""Turning YAML or JSON into checked dataclasses, with errors that name the key."""

from usrp_isac.support.schema.dumping import IF_SET, dump
from usrp_isac.support.schema.parsing import check_format, parse
from usrp_isac.support.schema.yaml_reader import read_yaml

__all__ = ["IF_SET", "check_format", "dump", "parse", "read_yaml"]
