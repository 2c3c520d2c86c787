import pytest

from heartnet.core.parallel import map_in_order


@pytest.mark.parametrize("count", [0, 1, 17, 3001])
def test_workers_answer_every_item_once_and_in_order(count):
    assert list(map_in_order(str, range(count), "counting", workers=2)) == [str(number) for number in range(count)]
