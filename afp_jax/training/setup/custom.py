"""The parts of a run that are the user's code and not settings: a loss and an optimiser."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from afp_jax.errors import TrainingError
from afp_jax.methods.base import Embedding, GradientTrained, Method, Metrics, Params, VectorMethod, embed_query
from afp_jax.methods.host_function import HostMethod
from afp_jax.models.parallel import per_example

PairLoss = Callable[[Embedding, Embedding], Float[Array, ""] | tuple[Float[Array, ""], Metrics]]
Objective = Callable[[Params, PRNGKeyArray, Array, Array, ConfigDict], tuple[Float[Array, ""], Metrics]]


@dataclasses.dataclass(frozen=True)
class Custom:
    """What takes the place of the method's loss and of the config's optimiser. None leaves each as it is."""

    loss: PairLoss | None = None
    optimizer: optax.GradientTransformation | None = None

    def record(self) -> dict[str, Any]:
        """Gives what a run stores of these, so that it is not resumed without them."""
        name = "" if self.loss is None else getattr(self.loss, "__name__", type(self.loss).__name__)
        return {"loss": name, "optimizer": self.optimizer is not None}

    def check(self, name: str, method: Method) -> None:
        """Refuses a part that is of the wrong kind, or that the method has no use for."""
        if self.loss is not None and not callable(self.loss):
            raise TrainingError(f"the loss must be a function of two embeddings, and is {self.loss!r}")
        if self.loss is not None and (isinstance(method, HostMethod) or not isinstance(method, VectorMethod)):
            raise TrainingError(f"{name}: takes no loss of yours, since it does not make vectors in JAX")
        if self.optimizer is not None and not all(hasattr(self.optimizer, part) for part in ("init", "update")):
            raise TrainingError(f"the optimizer must be an optax.GradientTransformation, and is {self.optimizer!r}")
        if self.optimizer is not None and self.objective(method) is None:
            raise TrainingError(f"{name}: takes no optimizer, since it is not trained by gradients")

    def objective(self, method: Any) -> Objective | None:
        """Gives the function whose gradient trains the method, if gradients do."""
        if (loss := self.loss) is None:
            return method.loss if isinstance(method, GradientTrained) else None

        def objective(
            params: Params, key: PRNGKeyArray, references: Array, clips: Array, config: ConfigDict
        ) -> tuple[Float[Array, ""], Metrics]:
            def embed(params: Params, references: Array, clips: Array) -> tuple[Embedding, Embedding]:
                stride = config.data.stride_hops
                return method.embed(params, references, stride), embed_query(method, params, clips, stride)

            pairs = jax.tree.map(lambda one: jax.lax.collapse(one, 0, 2), per_example(embed, params, references, clips))
            outputs = loss(*pairs)
            return outputs if isinstance(outputs, tuple) else (jnp.asarray(outputs), {})

        return objective


NO_CUSTOM = Custom()
