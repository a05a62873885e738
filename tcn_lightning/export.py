"""Write a run as an ONNX model, scaling and calibration included.

  python -m tcn_lightning.export run=RUN out=model.onnx

run=      a run folder or a lone .ckpt
out=      the file to write
quantiles=   levels to give after q10, q50 and q90, such as [0.025,0.975]
module=   import this module first, for a model, head or loss of your own
"""

import sys

from tcn_lightning.api.commands import RunArguments
from tcn_lightning.config.arguments import parse_arguments
from tcn_lightning.config.run import Levels
from tcn_lightning.console import log, run_command
from tcn_lightning.runs.outputs import check_outputs
from tcn_lightning.settings import UserPath


class Arguments(RunArguments):
    out: UserPath
    quantiles: Levels | None = None


def main() -> None:
    arguments = parse_arguments(Arguments, __doc__, sys.argv[1:])
    forecaster = arguments.load()
    check_outputs([arguments.out], arguments.own_files())
    description = forecaster.export(arguments.out, quantiles=arguments.quantiles)
    log.info(f"Wrote {arguments.out}")
    for name, shape in description["inputs"].items():
        log.info(f"  input   {name:<10} ({', '.join(map(str, ['batch', *shape]))})")
    sizes = forecaster.horizon, len(forecaster.task.targets), len(description["quantiles"])
    log.info(f"  output  quantiles  ({', '.join(map(str, ['batch', *sizes]))})")


if __name__ == "__main__":
    run_command(main)
