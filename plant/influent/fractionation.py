"""ASM1's components from what a laboratory measures, with no COD or nitrogen made or lost."""

from collections.abc import Mapping

import numpy as np

from plant.description.data_files import Fractions
from plant.kinetics.asm1 import SOLIDS_PER_COD
from plant.maths import Array

_MOST_PARTICULATE = 0.95


def fractionate(
    measured: Mapping[str, Array], fractions: Fractions, constants: Mapping[str, float]
) -> tuple[dict[str, Array], int]:
    """The components, and the number of samples whose nitrogen did not fit the fractions.

    `measured` has `cod`, at least one of `tkn` and `nh4`, and perhaps `tss`. That sets how much of
    the COD is particulate; the shares among the solids, and among the solubles, stay.
    """
    f, cod = fractions, measured["cod"]
    soluble = f.si + f.ss
    solids = cod * (1 - soluble)
    if "tss" in measured:
        solids = np.minimum(measured["tss"] / SOLIDS_PER_COD, _MOST_PARTICULATE * cod)
    found: dict[str, Array] = {
        name: (cod - solids) * share / soluble for name, share in (("SI", f.si), ("SS", f.ss))
    }
    found |= {
        name: solids * share / (1 - soluble) for name, share in (("XI", f.xi), ("XBH", f.xbh))
    }

    tkn = measured["tkn"] if "tkn" in measured else measured["nh4"] / f.nh4
    ammonium = np.minimum(measured["nh4"] if "nh4" in measured else f.nh4 * tkn, tkn)
    bound = constants["i_xp"] * found["XI"] + constants["i_xb"] * found["XBH"]
    # Where these two would hold more nitrogen than there is, some of them count as XS instead.
    room = np.minimum((tkn - ammonium) / np.maximum(bound, 1e-12), 1.0)
    found["XI"], found["XBH"] = room * found["XI"], room * found["XBH"]
    organic = np.maximum(tkn - ammonium - room * bound, 0.0)
    found["XS"] = solids - found["XI"] - found["XBH"]
    found |= {"SNH": ammonium, "SND": f.snd * organic, "XND": (1 - f.snd) * organic}
    return found, int(np.count_nonzero((room < 1) & (bound > 0)))
