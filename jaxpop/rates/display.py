"""`Compact`, for the layers above the rates."""

from jaxpop._display import Compact as Compact
