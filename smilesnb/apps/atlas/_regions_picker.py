"""The atlas app's "Data" controls, which offer only sources that have many regions."""

import panel as pn

from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._data_picker import DEFAULT_STATE, UPLOAD_LABEL, DataPicker
from smilesnb.apps.shared._selection import GIVEN, UPLOAD
from smilesnb.datasets._download import cached_states
from smilesnb.datasets._examples import EXAMPLES
from smilesnb.datasets._states import STATES

_NO_STATES = (
    "The atlas needs the US states' counts, which have not been downloaded, or regions of your own. The "
    "counts are the New York Times's (2 MB), for non-commercial use with credit. To download them, choose "
    "the states under Data, or run “smilesnb download”. With no network, set SMILESNB_DATA to a folder that "
    "holds us-states.csv."
)


class RegionsPicker(DataPicker):
    """Chooses the US states, an upload or the given regions. Its ``selection`` is the region that is open."""

    _fallback_source = UPLOAD
    _no_states_notice = "The US states' counts have not been downloaded."

    def _offers(self, source: str) -> bool:
        return source not in EXAMPLES and super()._offers(source)

    def _ask_for_file(self) -> str:
        return _NO_STATES if cached_states() is None else super()._ask_for_file()

    def _make_source_menu(self) -> pn.widgets.Select:
        sources = {"COVID-19 in the US states": DEFAULT_STATE, UPLOAD_LABEL: UPLOAD}
        if isinstance(self._given, dict):
            sources = {f"Your {len(self._given):,} regions": GIVEN} | sources
        return pn.widgets.Select(label="Regions", options=sources, **ui.WIDE)

    def _show_source(self) -> None:
        source = self.choice.source
        self.region.label = "Region to open on the map"
        if source in STATES:
            self.source.value = DEFAULT_STATE  # which stands for them all
            self.region.param.update(options=list(STATES), value=source, visible=True)
        else:
            super()._show_source()
