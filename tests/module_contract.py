"""What every module owes a stock Trainer. Run as a script, it checks the same in two CPU processes."""

import sys

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from own_networks import Small

import heartnet
from heartnet.lightning import DropConnectModule, ElmModule, HierarchyModule, MlpModule, NetworkModule

MODULES = {
    "mlp": MlpModule,
    "dropconnect": DropConnectModule,
    "hierarchy": HierarchyModule,
    "elm": ElmModule,
    "network": lambda features, classes: NetworkModule(Small, classes),
    "solver": lambda features, classes: MlpModule(features, classes, [8], members=2, solver="conjugate_gradient"),
}
TAGS = {"train/loss", "train/accuracy", "val/loss", "val/accuracy"}


def check_contract(name, manifest, **placement):
    lightning.seed_everything(0)
    features = ["experiment=network", "features=cycles"] if name == "network" else ["experiment=svd_qrcp"]
    data = heartnet.datamodule("data=manifest", f"data.root={manifest}", *features, "split.folds=3", batch_size=16)
    data.setup("fit")
    module = MODULES[name](np.int64(data.num_features), len(data.classes))
    best = ModelCheckpoint(name, monitor="val/loss")
    callbacks = [EarlyStopping("val/loss", patience=5), best]
    trainer = lightning.Trainer(
        accelerator="cpu", max_epochs=12, callbacks=callbacks, enable_progress_bar=False, **placement
    )
    trainer.fit(module, data)
    assert trainer.callback_metrics.keys() == TAGS

    [validated] = trainer.validate(module, data, ckpt_path="best", weights_only=True)
    assert abs(validated["val/loss"] - best.best_model_score) < 1e-4
    [tested] = trainer.test(module, data)
    probabilities = torch.cat(trainer.predict(module, data))
    x, y = map(torch.cat, zip(*data.test_dataloader()))
    assert probabilities.shape == (len(y), len(data.classes))
    torch.testing.assert_close(probabilities.sum(dim=1), torch.ones(len(y)))
    assert abs(tested["test/accuracy"] - (probabilities.argmax(dim=1) == y).float().mean()) < 1e-6
    assert data.score(probabilities)["accuracy"] > 0.65  # chance is a third

    reloaded = type(module).load_from_checkpoint(best.best_model_path, weights_only=True).eval()
    torch.testing.assert_close(reloaded(x), module.eval()(x))
    assert torch.equal(reloaded(x).argmax(dim=1), probabilities.argmax(dim=1))
    everywhere = module.all_gather(probabilities).view(-1, *probabilities.shape)
    assert len(everywhere) == trainer.world_size and all(torch.allclose(each, probabilities) for each in everywhere)
    return data, reloaded


if __name__ == "__main__":
    for name in MODULES:
        data, module = check_contract(name, sys.argv[1], devices=2, strategy="ddp")
        if torch.distributed.get_rank() == 0:
            torch.save(module.state_dict(), f"{name}.pt")
