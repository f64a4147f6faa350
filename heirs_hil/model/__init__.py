"""Geometry, records and figures of merit. Users import the records from `heirs_hil`."""

from heirs_hil.model._argument_checks import (
    complex_array as complex_array,
    finite_array as finite_array,
    one_of as one_of,
    positive_number as positive_number,
    state_array as state_array,
    true_or_false as true_or_false,
    whole_number as whole_number,
)
from heirs_hil.model._beam_fields import (
    BinnedField as BinnedField,
    FarField as FarField,
    NearField as NearField,
    area_field as area_field,
    beam_gain,
    defocus as defocus,
    focusing_phases as focusing_phases,
    grid_steps as grid_steps,
    separable as separable,
)
from heirs_hil.model._capture import Capture as Capture
from heirs_hil.model._channel import (
    FREE as FREE,
    Channel as Channel,
    usable_for_precoding as usable_for_precoding,
)
from heirs_hil.model._coverage import Coverage as Coverage, area_directions as area_directions
from heirs_hil.model._joining import join_channels as join_channels, join_plans as join_plans
from heirs_hil.model._layout import DTE as DTE, EMPTY as EMPTY, STE as STE, Layout as Layout
from heirs_hil.model._metrics import (
    data_share as data_share,
    downlink_rates as downlink_rates,
    nmse,
    user_rates,
)
from heirs_hil.model._placement import (
    Placement as Placement,
    Point as Point,
    Walls as Walls,
    as_point as as_point,
)
from heirs_hil.model._plan import Plan as Plan
from heirs_hil.model._power_model import PowerModel, diodes_on as diodes_on
from heirs_hil.model._record_files import FORMAT_VERSION as FORMAT_VERSION
from heirs_hil.model._reflection_table import read_reflections as read_reflections
from heirs_hil.model._seeds import Seeds as Seeds
from heirs_hil.model._solver_report import SolverReport as SolverReport
from heirs_hil.model._tones import (
    centre_tone as centre_tone,
    check_same_tones as check_same_tones,
    checked_gamma as checked_gamma,
    ideal_gamma as ideal_gamma,
)
from heirs_hil.model._units import (
    SPEED_OF_LIGHT as SPEED_OF_LIGHT,
    from_db as from_db,
    from_dbm as from_dbm,
    to_db as to_db,
    to_dbm as to_dbm,
)
from heirs_hil.model._waves import (
    array_response as array_response,
    bearing_of as bearing_of,
    delay_factor as delay_factor,
    direction as direction,
    fraunhofer_distance as fraunhofer_distance,
    point_at as point_at,
    point_in_front as point_in_front,
    spherical_rays as spherical_rays,
    surface_response as surface_response,
)

__all__ = ["PowerModel", "beam_gain", "nmse", "user_rates"]
