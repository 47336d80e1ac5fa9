from experiments.accelerator.estimate import launches, programs
from jaxbeat.train import recipe_files

HLO = """HloModule step

%fused (p: f32[4]) -> f32[4] {
  %p = f32[4]{0} parameter(0)
  ROOT %negate = f32[4]{0} negate(%p)
}

%turn (t: (f32[4])) -> (f32[4]) {
  %t = (f32[4]{0}) parameter(0)
  %x = f32[4]{0} get-tuple-element(%t), index=0
  %y = f32[4]{0} fusion(%x), kind=kLoop, calls=%fused
  ROOT %next = (f32[4]{0}) tuple(%y)
}

ENTRY %main (a: (f32[4])) -> f32[4] {
  %a = (f32[4]{0}) parameter(0)
  %loop = (f32[4]{0}) while(%a), body=%turn, backend_config={"known_trip_count":{"n":"5"}}
  %start = f32[4]{0} all-reduce-start(%loop), channel_id=1
  ROOT %done = f32[4]{0} all-reduce-done(%start)
}
"""


def test_a_loop_launches_its_kernels_in_each_turn_and_a_collective_counts_once():
    assert launches(HLO) == {"fusion": 5, "all-reduce": 1}


def test_every_shipped_recipe_that_trains_is_compiled():
    left_out = set(recipe_files.shipped()) - {n.removeprefix("shipped/") for n, _ in programs()}
    classical = ("cd", "hfc", "nwpd", "pd", "rcd", "sd", "sf", "wpd")
    assert left_out == {f"onsets/{name}" for name in classical}
