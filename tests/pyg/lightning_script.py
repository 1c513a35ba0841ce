"""Fits and predicts under Lightning with each way of giving it our loaders. Each rank writes what it saw.

python -m tests.pyg.lightning_script DEVICES
"""

import json
import sys
from pathlib import Path

import pytorch_lightning as pl
import torch
from torch.utils.data import SequentialSampler
from torch_geometric.data import Data
from torch_geometric.data.lightning import LightningLinkData, LightningNodeData

from labor_cli.pyg import LinkNeighborLoader, NeighborLoader
from labor_cli.pyg import lightning as ours

N = 200


def graph():
    generator = torch.Generator().manual_seed(0)
    edges = torch.randint(N, (2, 8000), generator=generator)
    data = Data(x=torch.ones(N, 1), edge_index=edges, train_mask=torch.arange(N) % 2 == 1).coalesce()
    data.edge_weight = torch.rand(data.num_edges, generator=generator) + 0.1
    return data


class OwnLoader(NeighborLoader):
    """Lightning cannot see the arguments that a subclass passes on in `options`."""

    def __init__(self, data, input_nodes, **options):
        super().__init__(data, [3, 3], input_nodes, **options)


class Watcher(pl.LightningModule):
    """It notes the loader that Lightning really runs. With `make_loader`, that is made in a hook."""

    def __init__(self, make_loader=None):
        super().__init__()
        self.layer, self.seen = torch.nn.Linear(1, 1), {}
        if make_loader:
            self.train_dataloader = self.predict_dataloader = make_loader

    def note(self, stage, loader, batch):
        ours = getattr(loader, "node_sampler", None) or loader.link_sampler
        seen = self.seen.setdefault(stage, {"sampler": ours.spec.label, "weights": [], "inputs": []})
        seen["weights"].append("sampling_weight" in batch and len(batch.sampling_weight) == batch.num_edges)
        seen["inputs"] += batch.input_id.tolist()

    def training_step(self, batch):
        self.note("fit", self.trainer.train_dataloader, batch)
        return self.layer(batch.x).mean()

    def predict_step(self, batch):
        self.note("predict", self.trainer.predict_dataloaders, batch)

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


def main(devices):
    data, seen = graph(), {}

    def nodes(**options):
        return lambda: NeighborLoader(data, [3, 3], data.train_mask, batch_size=25, **options)

    def links(**options):
        pairs, labels = data.edge_index[:, :100], torch.ones(100)
        return lambda: LinkNeighborLoader(
            data, [3], pairs, labels, batch_size=25, neg_sampling_ratio=1, **options
        )

    def run(name, model, **given):
        trainer = pl.Trainer(
            accelerator="cpu",
            devices=devices,
            strategy="ddp" if devices > 1 else "auto",
            max_epochs=1,
            limit_val_batches=0,
            barebones=True,
        )
        trainer.fit(model, *given.values())
        trainer.predict(model, *given.values())
        seen[name] = model.seen
        return trainer.global_rank

    loaders = {
        "ns": nodes(sampler="ns"),
        "labor-1": nodes(sampler="labor-1"),
        "labor-0+weighted": nodes(method="labor-0+weighted", sampler=SequentialSampler(range(100))),
        "labor-3": lambda: OwnLoader(data, data.train_mask, batch_size=25, sampler="labor-3"),
        "labor-2": links(sampler="labor-2"),
    }
    for name, make in loaders.items():
        run(f"{name} in a hook", Watcher(make))
        rank = run(f"{name} as an argument", Watcher(), loader=make())
    mask = data.train_mask
    of_nodes = LightningNodeData(
        data, mask, input_pred_nodes=mask, node_sampler=loaders["labor-1"]().node_sampler, batch_size=25
    )
    run("labor-1 in LightningNodeData", Watcher(), data=of_nodes)
    pairs = data.edge_index[:, :100]
    of_links = LightningLinkData(
        data, pairs, input_pred_edges=pairs, link_sampler=loaders["labor-2"]().link_sampler, batch_size=25
    )
    run("labor-2 in LightningLinkData", Watcher(), data=of_links)
    shape = {"num_neighbors": [3, 3], "batch_size": 25}
    run(
        "labor-1 in ours",
        Watcher(),
        data=ours.LightningNodeData(data, input_pred_nodes=mask, sampler="labor-1", **shape),
    )
    of_links = ours.LightningLinkData(data, pairs, input_pred_edges=pairs, sampler="labor-2", **shape)
    run("labor-2 in ours", Watcher(), data=of_links)
    Path(f"rank-{rank}.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    main(int(sys.argv[1]))
