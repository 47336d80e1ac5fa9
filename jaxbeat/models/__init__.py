"""Frames to activations. Subclass `Network` with a tag, and a recipe can name it."""

from jaxbeat.models import beat_this, cnn, recurrent, sdc, tcn, transformer  # noqa: F401 (register)
from jaxbeat.models.chunks import Chunks
from jaxbeat.models.clip_head import ClipHead
from jaxbeat.models.dot_product import attention
from jaxbeat.models.network import Network, add_loss, embedding, masked
from jaxbeat.models.promises import check_network

__all__ = [
    "Chunks",
    "ClipHead",
    "Network",
    "add_loss",
    "attention",
    "check_network",
    "embedding",
    "masked",
]
