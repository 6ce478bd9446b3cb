"""Training on a Spark data frame, and filling one.

It needs the `spark` extra, and faircut on every executor.
"""

from faircut.spark.filling import impute
from faircut.spark.training import train

__all__ = ["impute", "train"]
