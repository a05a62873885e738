"""One pretraining, from its config to its finished folder."""

from collections.abc import Sequence
from functools import partial

import torch
from lightning.pytorch.loggers import Logger

from tcn_lightning.config.pretraining import PretrainingSettings
from tcn_lightning.config.run import Config
from tcn_lightning.console import log, quiet_lightning
from tcn_lightning.errors import UserError
from tcn_lightning.pretrained.network import Sizes
from tcn_lightning.pretrained.weights import network_of, read_weights
from tcn_lightning.pretraining.corpus import corpus_files, read_corpus
from tcn_lightning.pretraining.module import CorpusData, Pretraining
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.outputs import check_outputs
from tcn_lightning.runs.resuming import check_same_data, config_to_go_on
from tcn_lightning.targets import import_target
from tcn_lightning.training.callbacks import Bookkeeper, Progress, Pruner, Rules
from tcn_lightning.training.fit import fit_epochs
from tcn_lightning.training.hardware import Hardware, global_rank
from tcn_lightning.training.ranks import all_ranks
from tcn_lightning.training.record import Launch, recording
from tcn_lightning.training.trainers import check_trainer_keys


def _module_of(settings: PretrainingSettings) -> Pretraining:
    own = Pretraining.Settings.parse(
        {k: v for k, v in settings.model.items() if k != "name"}, "model."
    )
    import_target(settings.optimizer, "optimiser")
    torch.manual_seed(settings.seed)
    module = Pretraining(own, settings.optimizer)
    if own.init_from:
        start = network_of(read_weights(own.init_from, "model.init_from"))
        sizes = start.sizes.model_dump()
        if sizes != own.model_dump(include=set(Sizes.model_fields)):
            given = " ".join(f"model.{key}={str(value).lower()}" for key, value in sizes.items())
            raise UserError(f"model.init_from needs the sizes of its weights: {given}")
        module.network.load_state_dict(start.state_dict())
    return module


def _on_rank(
    settings: PretrainingSettings,
    data: CorpusData,
    folder: RunFolder,
    loggers: Sequence[Logger] = (),
    prune: Pruner | None = None,
) -> Progress:
    bookkeeper = Bookkeeper(folder, Rules(pause_at=settings.pause_at, prune=prune))
    with quiet_lightning():
        return fit_epochs(_module_of(settings), data, settings, bookkeeper, loggers)


def pretrain_run(config: Config, folder: RunFolder, launch: Launch) -> None:
    check_outputs([folder.path])
    folder.check_free(corpus_files(PretrainingSettings.of(config).dataset))
    config = config_to_go_on(folder, config, launch.typed)
    settings = PretrainingSettings.of(config)
    check_trainer_keys(settings.trainer)
    hardware = Hardware.of(settings.trainer)
    parameters = sum(weights.numel() for weights in _module_of(settings).parameters())
    sources, fingerprint = read_corpus(settings.dataset)
    data = CorpusData(sources, settings.dataset, settings.seed)
    work = partial(_on_rank, settings, data, folder)
    check_same_data(folder, fingerprint)
    if folder.finished:
        log.info(f"The pretraining in {folder.path} is finished already.")
        return
    if global_rank():  # the folder is rank 0's business
        log.disabled = True
        work()
        return
    held_out = [source.name for source in data.held_out]
    summary = (
        f"Run folder: {folder.path}\n{len(sources) - len(held_out):,} files to train on, and "
        f"{len(held_out):,} held out; {parameters:,} parameters; {hardware}"
    )
    with folder.claimed():
        if not folder.last.exists():
            record = {"command": launch.command, "fingerprint": fingerprint}
            folder.write_config(config, record | {"held_out": data.held_out_hash})
        with recording(settings.logger, folder, config, launch, summary) as kept:
            with all_ranks(hardware, work):
                progress = work(kept.loggers, launch.prune)
            if not progress.done:
                log.info(f"Paused after epoch {len(progress.history)}.")
                return
            scores = {key: progress.history[-1].get(key) for key in ("val/loss", "val/wape")}
            costs = {"parameters": parameters, "fit_seconds": round(progress.seconds, 2)}
            ended = {"epochs": len(progress.history), "pruned": progress.pruned}
            kept.finish(scores | costs | ended, progress.steps)
            log.info(f"\nTo use it: model=pretrained model.weights={folder.path}")
