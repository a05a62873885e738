"""How far to move from the pretrained weights: validation decides, as far as it is evidence."""

import math

from tcn_lightning.data.cycle import cycle_of
from tcn_lightning.data.loaders import validation_loader
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.models.network import Network

SHARES = 1.0, 0.75, 0.5, 0.25, 0.0  # of what training has changed
ENOUGH_CYCLES = 100  # of training, for all of it to be trusted unless validation objects
ENOUGH_YEARS = 8  # the same for weekly or monthly steps, whose cycle is a year
CHANCE_GAIN = 0.3  # as a share of the loss: what one horizon of validation may show by chance


def choose_trust(model: Network, data: TaskData) -> None:
    """Draw the weights back towards their start, step by step, for as long as that helps.

    A short training part earns little trust in advance. For more, validation must show a gain
    beyond chance. Further series are no more evidence here, since they have had the same weeks.
    """
    batches = list(validation_loader(data, model.batch_needs))
    trained = {name: weights.clone() for name, weights in model.state_dict().items()}
    task = data.task
    period, long = cycle_of(task.cadence.step_seconds, task.periods)
    prior = task.split.val / period / (ENOUGH_CYCLES if long > 1 else ENOUGH_YEARS)
    doubt = CHANCE_GAIN / math.sqrt(task.validation_horizons)

    def cost(share: float) -> float:
        model.load_state_dict(trained)
        model.decoder.draw_back(share)
        validation = model.validate(batches)
        error = validation.error
        band = model.head.loss(error, validation.points.below, validation.points.above)
        loss = validation.mean(model.point_loss(error) + band * (model.settings.head == "quantile"))
        return loss * (1 + doubt * max(share - prior, 0))

    chosen = SHARES[0]
    least = cost(chosen)
    for share in SHARES[1:]:
        if (found := cost(share)) > least:
            break
        chosen = share
        least = found
    model.load_state_dict(trained)
    model.decoder.draw_back(chosen)
