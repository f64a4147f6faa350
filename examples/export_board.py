"""Design the printed part of a surface, and write its fabrication files to ./fab.

The closed-form patch gives a first look. To order a board, pass your full-wave table instead:
`cell="cell.csv"`.
"""

from heirs_hil import Coverage, Layout
from heirs_hil.fabrication import PatchModel, Process, export_board

result = export_board(
    "fab",
    Layout(rows=8, dte_columns=4, ste_columns=8, frequency_hz=7.5e9),
    Coverage(bs_azimuth_deg=30, bs_zenith_deg=80, azimuth_deg=(-45, 0), zenith_deg=(95, 125)),
    method="flat-beam",
    cell=PatchModel(permittivity=3.55, loss_tangent=0.0027, thickness_mm=1.524),
    process=Process(min_trace_mm=0.15, min_gap_mm=0.15),
    overwrite=True,
)
for name in ("ideal", "as_built"):
    print(f"{name}: mean gain {result[name]['mean_gain_db']:.1f} dB over random phases (simulated)")
print("Open fab/report.html")
