"""The model blocks. The recipe ``bjt-ii`` is served by the ``BLOCK`` of the module ``bjt_ii``."""

from importlib import import_module
from typing import TYPE_CHECKING

from soifit.support.errors import InputError, suggest
from soifit.support.shipped import shipped_names

if TYPE_CHECKING:
    from soifit.blocks.base import Block


def block_names() -> list[str]:
    return shipped_names("recipes")


def load_block(name: str) -> "Block":
    if name not in block_names():
        raise InputError(f"There is no block {name!r}. {suggest(name, block_names())}")
    block: Block = import_module(f"{__name__}.{name.replace('-', '_')}").BLOCK
    return block
