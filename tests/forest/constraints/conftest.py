import pytest

from tests.forest.constraints.samples import make_orders, train


@pytest.fixture(scope="session")
def orders_model():
    return train(make_orders())


@pytest.fixture(scope="session")
def new_orders():
    return make_orders(1000, seed=1)
