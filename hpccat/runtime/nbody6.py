"""Run folders and an array script for the user's own NBODY6++GPU: an isolated cluster, with no stellar evolution."""

import math
import shlex
from pathlib import Path
from typing import Any

from hpccat.runtime import slurm
from hpccat.runtime.settings import SimulationSettings, SlurmSettings

# The options that are not 0. They write conf.3, and read dat.10 as it is; KZ(39) = 3 copes with far outliers.
_KZ = {3: 1, 5: 1, 7: 1, 12: -1, 15: 2, 21: 1, 22: 2, 26: 2, 30: 2, 35: 1, 37: 1, 38: 1, 39: 3}

_SCRIPT = """\
{preamble}cd -- {folder}/"$(printf 'run%04d' "$SLURM_ARRAY_TASK_ID")" || exit 1
[ -e finished ] && exit 0
if [ -e stdout.txt ]; then  # an earlier attempt stopped halfway: keep its files, and start again
    earlier=$(mktemp -d attempt-XXXXXX) || exit 1
    find . -maxdepth 1 -type f ! -name dat.10 ! -name input ! -name job.toml -exec mv {{}} "$earlier" \\;
fi
ulimit -s unlimited
export OMP_NUM_THREADS=${{SLURM_CPUS_PER_TASK:-1}} OMP_STACKSIZE=4096M
{executable} < input > stdout.txt && touch finished
"""


def input_file(settings: SimulationSettings, seed: int) -> str:
    """The parameters that the code reads from standard input, as namelists or as bare numbers."""
    N, options = settings.n_stars, [_KZ.get(index, 0) for index in range(1, 51)]
    times = {"DTADJ": settings.interval, "DELTAT": settings.interval, "TCRIT": settings.t_end}
    lines: list[tuple[str, dict[str, Any]]] = [
        ("INNBODY6", {"KSTART": 1, "TCOMP": 1e8, "TCRTP0": 1e8, "isernb": 40, "iserreg": 40, "iserks": 0}),
        (
            "ININPUT",
            {
                "N": N,
                "NFIX": 1,
                "NCRIT": 10,
                "NRAND": seed,
                "NNBOPT": min(max(round(math.sqrt(N)), 50), 120, N // 2),
                "NRUN": 1,
                "NCOMM": 10,
            },
        ),
        (
            "ININPUT",
            {
                "ETAI": 0.02,
                "ETAR": 0.02,
                "RS0": 0.3 if N < 10**4 else 0.15,
                **times,
                "QE": 0.01,
                "RBAR": 1.0,
                "ZMBAR": 1.0,
            },
        ),
        *(("ININPUT", {f"KZ({i + 1}:{i + 10})": " ".join(map(str, options[i : i + 10]))}) for i in range(0, 50, 10)),
        (
            "ININPUT",
            {
                "DTMIN": f"{0.04 * math.sqrt(8) / N:.3e}",
                "RMIN": f"{2 / N:.3e}",
                "ETAU": 0.1,
                "ECLOSE": 1.0,
                "GMIN": 1e-6,
                "GMAX": 0.01,
                "SMAX": 1.0,
            },
        ),
        (
            "INDATA",
            {
                "ALPHAS": 1.0,
                "BODY1": 1.0,
                "BODYN": 1.0,
                "NBIN0": 0,
                "NHI0": 0,
                "ZMET": 0.001,
                "EPOCH0": 0,
                "DTPLOT": 1.0,
            },
        ),
        ("INSCALE", {"Q": 0.5, "VXROT": 0.0, "VZROT": 0.0, "RTIDE": 0.0}),
    ]
    if settings.input_style == "plain":
        return "".join(" ".join(map(str, values.values())) + "\n" for _, values in lines)
    text = ""
    for group in ("INNBODY6", "ININPUT", "INSSE", "INBSE", "INCOLL", "INDATA", "INSCALE"):
        rows = [", ".join(f"{key}={value}" for key, value in values.items()) for own, values in lines if own == group]
        text += f"&{group}\n" + ",\n".join(rows + ["Level='C'"] * (group == "ININPUT")) + " /\n\n"
    return text


def array_script(folder: Path, settings: SimulationSettings, request: SlurmSettings) -> str:
    """Add the site's request for a GPU when submitting it, as in `sbatch --gres=gpu:1`."""
    program = Path(settings.executable).expanduser().absolute() if "/" in settings.executable else settings.executable
    head = slurm.header(request, "nbody6", array=f"0-{settings.runs - 1}", ntasks=1, cpus_per_task=request.ranks)
    quoted = {"folder": shlex.quote(str(folder.absolute())), "executable": shlex.quote(str(program))}
    return head + _SCRIPT.format(preamble=f"{request.preamble}\n" if request.preamble else "", **quoted)
