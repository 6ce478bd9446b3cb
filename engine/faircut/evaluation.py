"""An old name of `faircut.quality.evaluation`."""

from faircut.quality.evaluation import evaluate

__all__ = ["evaluate"]
