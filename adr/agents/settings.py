"""Each agent's keys. They are apart from the algorithms, so that a command can check them without importing torch."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from adr.errors import UserError
from adr.schema import Count, Fraction, Natural, NonNegative, OwnPart, Positive, Settings

Activation = Literal["relu", "elu", "tanh", "sigmoid", "leaky_relu"]
Widths = Annotated[list[Annotated[int, Field(ge=1, le=16_384)]], Field(min_length=1)]


class AgentSettings(Settings):
    name: str
    family: str | None = None  # the built-in agent that its config starts from
    gamma: Fraction
    learning_rate: Positive
    final_learning_rate: Positive | None
    anneal_steps: Count
    batch_size: Annotated[int, Field(ge=1, le=10_000_000)]
    activation: Activation
    reward_scale: Positive
    anchor_weight: NonNegative = 0.0
    actor: OwnPart | None = None
    critic: OwnPart | None = None

    def needs_fresh_batches(self) -> str:
        """Return the setting, if any, under which the agent cannot learn from a batch that was collected ahead."""
        return ""


class LSTMSettings(Settings):
    size: Count
    sequence_length: Count
    skip: bool
    critic: bool


class OnPolicySettings(AgentSettings):
    """The keys of `agent=on_policy`. Derive from it to add keys of your own."""

    actor_widths: Widths
    critic_widths: Widths
    epochs: Count
    gae_lambda: Fraction
    initial_std: Positive


class PPOSettings(OnPolicySettings):
    clip: Positive
    value_weight: NonNegative
    entropy_weight: NonNegative
    max_grad_norm: Positive
    target_kl: Positive | None
    normalise_observations: bool
    lstm: LSTMSettings | None
    final_std: Positive | None = None
    critic_steps: Natural = 0

    def needs_fresh_batches(self) -> str:
        if self.lstm:
            return "agent=ppo_lstm"
        return "agent.normalise_observations=true" if self.normalise_observations else ""


class OffPolicySettings(AgentSettings):
    """The keys of `agent=off_policy`. Derive from it to add keys of your own."""

    buffer_size: Annotated[int, Field(ge=1, le=100_000_000)]
    random_steps: Natural
    random_scale: Annotated[float, Field(gt=0, le=1)] = 1.0
    updates_per_step: Positive
    exploration_noise: NonNegative
    actor_widths: Widths
    critic_widths: Widths
    correction_weight: NonNegative = 0.0
    action_gain: Positive = 1.0
    n_step: Annotated[int, Field(ge=1, le=1000)] = 1
    critic_steps: Natural = 0
    actor_rate_factor: Positive = 1.0


class SACSettings(OffPolicySettings):
    tau: Fraction
    target_interval: Count
    critics: Count
    temperature: Positive
    learn_temperature: bool
    target_entropy: float
    initial_std: Positive = 1.0


class DeterministicSettings(OffPolicySettings):
    policy_delay: Count
    target_noise: NonNegative
    target_noise_clip: NonNegative
    saturation_weight: NonNegative


class TD3Settings(DeterministicSettings):
    tau: Fraction


class TD7Settings(DeterministicSettings):
    actor_activation: Activation
    embedding_size: Count
    normalise_entry: bool
    encoder_widths: Widths
    encoder_rate_factor: Positive
    target_interval: Count
    priority_exponent: Fraction
    min_priority: Positive
    checkpoints: bool
    late_updates: Natural
    late_episodes: Count
    reset_weight: Fraction
    cloning_weight: NonNegative

    def needs_fresh_batches(self) -> str:
        return "agent.checkpoints=true" if self.checkpoints else ""  # it would credit an earlier policy's episodes

    @property
    def entry_activation(self) -> str:
        return "avg_l1" if self.normalise_entry else "linear"


class CustomAgentSettings(AgentSettings):
    """The keys of a user's agent. Its class checks the further ones, once it may be imported."""

    model_config = ConfigDict(extra="allow")


BUILT_IN: dict[str, type[AgentSettings]] = {
    "ppo": PPOSettings,
    "ppo_lstm": PPOSettings,
    "sac": SACSettings,
    "td3": TD3Settings,
    "td7": TD7Settings,
}


def parse_agent(values: Mapping[str, Any]) -> AgentSettings:
    """Check an agent's config, without importing any class that it names."""
    if values.get("family") in ("on_policy", "off_policy") and "_target_" not in values:
        raise UserError(
            f"agent={values['family']} is the start of your own algorithm. Name its class in agent._target_."
        )
    built_in = BUILT_IN.get(str(values.get("name"))) or BUILT_IN.get(str(values.get("family")))
    return (built_in if built_in and "_target_" not in values else CustomAgentSettings).parse(values, "agent")
