"""Classifying vertices, with one class each or with several labels."""

import sys
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from labor_cli.errors import InputError, require
from labor_cli.graph import Array
from labor_cli.tasks.metrics import Metric, Score, Scores
from labor_cli.tasks.task import VertexTask

if TYPE_CHECKING:
    from torch import Tensor

    from labor_cli.sampling.loader import TimedBatch

MICRO_F1, ROC_AUC = "micro-f1", "roc-auc"
MAJORITY = "majority"
"""The baseline that always names the largest class."""


def accuracy(truth: Array, predicted: Array) -> float:
    """With several labels per vertex, each of them counts."""
    return float((truth == predicted).mean())


def micro_f1(truth: Array, predicted: Array) -> float:
    """With one label per vertex, this is the accuracy."""
    if truth.ndim == 1:
        return accuracy(truth, predicted)
    hits = np.count_nonzero(truth.astype(bool) & predicted)
    return float(2 * hits / max(1, int(np.count_nonzero(truth) + np.count_nonzero(predicted))))


def macro_f1(truth: Array, predicted: Array) -> float:
    """The mean over the classes that are true or predicted for some vertex."""
    if truth.ndim == 1:
        classes = max(truth.max(), predicted.max()) + 1
        hits = np.bincount(truth[truth == predicted], minlength=classes)
        sizes = np.bincount(truth, minlength=classes) + np.bincount(predicted, minlength=classes)
    else:
        hits = np.count_nonzero(truth.astype(bool) & predicted, axis=0)
        sizes = np.count_nonzero(truth, axis=0) + np.count_nonzero(predicted, axis=0)
    return float((2 * hits[sizes > 0] / sizes[sizes > 0]).mean()) if sizes.any() else 0.0


def area(positive: Array, outputs: Array) -> float:
    """The chance that a positive example has a higher output than a negative one. A tie counts half."""
    own, others = outputs[positive], np.sort(outputs[~positive])
    below = np.searchsorted(others, own, "left") + np.searchsorted(others, own, "right")
    return float(below.mean() / (2 * len(others)))


def roc_auc(truth: Array, outputs: Array) -> float:
    """Each class against the rest, averaged over the classes that some vertices have and some do not."""
    columns = (truth == c if truth.ndim == 1 else truth[:, c] != 0 for c in range(outputs.shape[1]))
    areas = [area(has, outputs[:, c]) for c, has in enumerate(columns) if has.any() and not has.all()]
    if not areas:
        raise InputError(
            "ROC-AUC needs two classes among the validation vertices, and among the test vertices."
        )
    return float(np.mean(areas))


def cross_entropy(truth: Array, outputs: Array) -> float:
    """The loss that training lowers. `outputs` are log-probabilities, or logits for several labels."""
    if truth.ndim == 1:
        return float(-outputs[np.arange(len(truth)), truth].mean())
    return float(np.logaddexp(0, np.where(truth, -outputs, outputs)).mean(dtype=np.float64))


METRICS = {
    MICRO_F1: Metric(MICRO_F1, "micro-F1", micro_f1),
    "accuracy": Metric("accuracy", "accuracy", accuracy),
    "macro-f1": Metric("macro-f1", "macro-F1", macro_f1),
    ROC_AUC: Metric(ROC_AUC, "ROC-AUC", roc_auc),
}
"""ROC-AUC takes the model's outputs, and the others the classes that those predict."""


def majority_score(metric: Metric, train: Array, truth: Array) -> float:
    """Of always naming the largest class among the labels `train`, or each label's more common value."""
    width = truth.shape[1] if truth.ndim == 2 else truth.max() + 1
    if metric.name == ROC_AUC:
        return roc_auc(truth, np.broadcast_to(0.0, (len(truth), width)))
    answer = np.bincount(train).argmax() if truth.ndim == 1 else train.mean(axis=0) > 0.5
    return metric.score(truth, np.broadcast_to(answer, truth.shape))


def ogb_evaluator(name: str) -> Any:
    """Imported with the package `outdated` hidden, since ogb would use it to check its version online.

    ogb's loaders for DGL and PyG are hidden too: they are slow to import, and may be broken.
    """
    require("ogb", "train", f"scoring {name}")
    unwanted = ("outdated", "ogb.nodeproppred.dataset_pyg", "ogb.nodeproppred.dataset_dgl")
    hidden = [module for module in unwanted if module not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        from ogb.nodeproppred import Evaluator
    finally:
        for module in hidden:
            del sys.modules[module]
    return Evaluator(name)


def _ogb_accuracy(evaluator: Any, truth: Array, predicted: Array) -> float:
    columns = {"y_true": truth.reshape(len(truth), -1), "y_pred": predicted.reshape(len(truth), -1)}
    return float(evaluator.eval(columns)["acc"])


class Classification(VertexTask):
    name = "vertex"
    metrics = tuple(METRICS.values())
    scores_all_metrics = False
    reads = ("labels", "features", "split")
    takes_amounts: ClassVar[bool] = False

    @property
    def labels(self) -> Array:
        assert self.dataset.labels is not None
        return self.dataset.labels

    def is_labelled(self, vertices: Array) -> Array:
        return self.dataset.is_labelled[vertices]

    def refusal(self) -> str | None:
        dataset, name = self.dataset, self.dataset.name
        if reason := super().refusal():
            return reason
        if dataset.labels is None and dataset.targets is not None:
            return (
                f"the labels of {name} are amounts, and not classes. Pass --task regression. To take each "
                "value for a class, name the labels in --labels-from and pass --task classification."
            )
        if dataset.targets is not None and not self.takes_amounts:
            return (
                f"the {dataset.num_classes:,} different labels of {name} may be amounts, such as prices or "
                "counts. If they are, pass --task regression. If each is a class, pass --task classification."
            )
        if dataset.labels is None:
            return self._about_no_labels("labels")
        if dataset.num_classes < 2:
            return f"all the labelled vertices of {name} have one class, so there is nothing to learn."
        return self._about_too_few()

    def obstacle(self) -> str | None:
        """Why the dataset cannot be trained on with its own features, if it cannot."""
        missing = [name for name in ("features", "labels") if getattr(self.dataset, name) is None]
        if missing and not self.dataset.account.faults.keys() & set(missing):
            return f"{self.dataset.name} has no {' and no '.join(missing)}"
        return (self.refusal() or "").rstrip(".") or None

    def output_width(self, hidden: int) -> int:
        return self.dataset.num_classes

    def labels_as_inputs(self, vertices: Array) -> Array:
        labels = self.labels[vertices]
        return labels if self.dataset.multilabel else np.equal.outer(labels, range(self.dataset.num_classes))

    def targets(self, timed: "TimedBatch", drawn: Array, ranks: int) -> tuple[Array, Array]:
        labels, weights = super().targets(timed, drawn, ranks)
        return np.maximum(0, labels), weights

    def loss(self, outputs: "Tensor", labels: "Tensor") -> "Tensor":
        import torch.nn.functional as F

        if self.dataset.multilabel:
            return F.binary_cross_entropy_with_logits(outputs, labels.float(), reduction="none").mean(1)
        return F.cross_entropy(outputs, labels.long(), reduction="none")

    def chance_loss(self, truth: Array) -> float:
        """The `cross_entropy` of always giving the classes' frequencies."""
        if truth.ndim == 1:
            shares, labels = np.bincount(truth) / len(truth), 1
        else:
            has = (truth != 0).mean(axis=0)
            shares, labels = np.append(has, 1 - has), truth.shape[1]
        return float(-(shares[shares > 0] * np.log(shares[shares > 0])).sum() / labels)

    def _usual_metric(self) -> str:
        """OGB scores its datasets by accuracy, but for ogbn-proteins."""
        dataset, own = self.dataset, self.dataset.account.metric
        if dataset.ogb_name:
            return ROC_AUC if dataset.multilabel else "accuracy"
        return MICRO_F1 if not own or (own == "accuracy" and dataset.multilabel) else own

    def metric(self, chosen: str | None) -> Metric:
        metric = super().metric(chosen or self._usual_metric())
        if self.dataset.ogb_name and metric.name == "accuracy":
            evaluator = ogb_evaluator(self.dataset.ogb_name)
            if evaluator.eval_metric == "acc":
                return metric._replace(score=partial(_ogb_accuracy, evaluator))
        return metric

    def metric_setting(self, metric: Metric) -> str | None:
        """One that gives micro-F1's numbers is no setting, so the results of version 0.1 still match."""
        is_f1 = metric.name == MICRO_F1 or (metric.name == "accuracy" and not self.dataset.multilabel)
        return None if is_f1 else metric.name

    def baselines(self, metric: Metric) -> dict[str, Scores]:
        score = partial(majority_score, metric, self.labels[self.labelled(self.pool)])
        return {MAJORITY: self._on_held_out(lambda truth: {metric.name: score(truth)})}

    def _classes(self, outputs: Any) -> Any:
        """Of a tensor or an array."""
        return outputs > 0 if self.dataset.multilabel else outputs.argmax(1)

    def predictions(self, outputs: "Tensor", metric: Metric, with_loss: bool) -> "Tensor":
        """Only the loss and ROC-AUC need more than each vertex's class."""
        if with_loss or metric.name == ROC_AUC:
            return outputs.float() if self.dataset.multilabel else outputs.double().log_softmax(1)
        return self._classes(outputs)

    def score(self, truth: Array, predicted: Array, metric: Metric, with_loss: bool) -> Score:
        classes = self._classes(predicted) if with_loss or metric.name == ROC_AUC else predicted
        value = metric.score(truth, predicted if metric.name == ROC_AUC else classes)
        loss = cross_entropy(truth, predicted) if with_loss else None
        return Score(value, micro_f1(truth, classes), loss=loss)


class ClassificationOfAmounts(Classification):
    """The user has said that each value is a class, even if the values look like amounts."""

    takes_amounts = True
