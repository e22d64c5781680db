"""Judging a map against a survey. docs/evaluation.md defines the figures."""

from b2fmap.evaluation.figures import Evaluation, evaluate
from b2fmap.evaluation.files import read_layer
from b2fmap.evaluation.settings import EvaluationSettings

__all__ = ["Evaluation", "EvaluationSettings", "evaluate", "read_layer"]
