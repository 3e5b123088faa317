import jax
import numpy as np

import jaxpop as jp
from jaxpop.fitting.objective.variances import first_variances
from jaxpop.fitting.setup import prepare


def test_the_prior_precision_by_blocks_is_the_dense_one():
    data = jp.datasets.denmark().between(2000, 2003)
    problem = prepare(jp.default_model(data), data, freeze="mortality.male.shape[3]")[0].problem()
    vector, variances = problem.transform.pack(problem.parameters), first_variances(problem)
    jacobian = np.asarray(jax.jit(jax.jacfwd(problem.penalised))(vector))
    of_term, blocks = np.asarray(variances.priors)[problem.prior_of_term], problem.blocks
    found = blocks.dense(blocks.precisions(blocks.of_jacobian(jacobian.T), of_term))
    np.testing.assert_allclose(found, jacobian.T @ (jacobian / of_term[:, None]), atol=1e-6)
    assert len(blocks.parameters) >= 3
