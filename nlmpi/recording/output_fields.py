"""`output.fields`: formulas that each snapshot holds beside the densities."""

from nlmpi.box import Patch
from nlmpi.formula.expr import where
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.program import Pass
from nlmpi.output.snapshots import field_dataset
from nlmpi.schemes.cells import SOLID, flagged
from nlmpi.schemes.equation import output_key
from nlmpi.stepping.cell_formulas import CellFormulas
from nlmpi.stepping.sweeper import Sweeper


class OutputFields:
    """They are 0 in solid cells, and take memory only while a snapshot is written."""

    def __init__(self, sweeper: Sweeper) -> None:
        """Collective: compile the formulas."""
        self._sweeper = sweeper
        labels = sweeper.tile.case.output.fields
        self._planes = {label: Plane("output", (index,), Storage.TILE) for index, label in enumerate(labels)}
        stores = {
            plane: where(flagged(SOLID), 0, sweeper.equation.apart[output_key(label)])
            for label, plane in self._planes.items()
        }
        self._formulas = CellFormulas(sweeper, Pass(stores)) if stores else None

    def evaluate(self) -> dict[str, Patch]:
        """Collective: the fields of the present state, by the names of their datasets."""
        if not (formulas := self._formulas):
            return {}
        tile, time = self._sweeper.tile, self._sweeper.run.clock.time
        with tile.team.together():
            targets = {plane: tile.zeros(tile.box) for plane in self._planes.values()}
        self._sweeper.derive(tile.current, time)
        formulas.run(
            tile.current, time, [call for box in formulas.boxes for call in formulas.bind(tile.current, box, targets)]
        )
        return {field_dataset(label): targets[plane] for label, plane in self._planes.items()}
