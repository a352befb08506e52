import gc

import pytest

from testbed.model.garbage import ALLOCATIONS, rare_collections


@pytest.mark.parametrize(("usual", "inside"), [(700, ALLOCATIONS), (0, 0)])
def test_the_programs_own_threshold_comes_back(usual, inside):
    before = gc.get_threshold()
    gc.set_threshold(usual)
    try:
        with pytest.raises(KeyError), rare_collections():
            assert gc.get_threshold() == (inside, *before[1:])
            raise KeyError
        assert gc.get_threshold() == (usual, *before[1:])
    finally:
        gc.set_threshold(*before)
