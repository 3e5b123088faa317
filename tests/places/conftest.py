import pytest
from places import county

import jaxpop as jp


@pytest.fixture(scope="session")
def tables():
    return county.simulate()


@pytest.fixture(scope="session")
def joint(tables):
    return jp.fit_jointly(county.places(tables), moves=tables["moves"].query("year < 2010"))


@pytest.fixture(scope="session")
def futures(joint):
    return jp.forecast_places(joint, 2020, draws=60)
