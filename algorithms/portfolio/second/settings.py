"""The tuned constants of `cc-portfolio-2`, beyond those that it shares with `cc-portfolio`."""

from dataclasses import dataclass

from algorithms.portfolio.settings import Settings


@dataclass(frozen=True, kw_only=True)
class SecondSettings(Settings):
    """x"""

    window_radius: float = 5.0
    window_edge: float = 0.02
    window_growth: float = 10.0
    window_patience: int = 50
    lookups_per_evaluation: int = 3
    max_retries: int = 3
    futile_retries_per_success: int = 2
    noise_deviations: float = 6.0
    exact_ratio: float = 4e-15
    max_turn_growth_per_variable: int = 5
    sparse_share: float = 0.03
    resuming_drop: float = 3.0
    measures_rounding: bool = True
    remeasure_drop: float = 1e3
    rounding_deviations: float = 5.0
    max_relative_error: float = 1e-3
    table_points: int = 7
    table_spacings: tuple[float, ...] = (1e-8, 1e-6, 1e-4, 3e-3)
    final_share: float = 0.02
    final_range: tuple[int, int] = (10, 400)
    averaged_centres: tuple[int, ...] = (5, 20)
    centre_interval: float = 0.01
    estimate_growth: float = 1.1
    estimate_wait: int = 10
    noisy_from: float = 0.4
    noise_check_interval: float = 0.1
    model_resolution: float = 1e-9
    max_model_variables: int = 16
    model_radius: float = 0.1
    model_radius_from_start: float = 0.01
    model_evaluations: int = 50
    opening_share: float = 0.1
    opening_per_variable: int = 30
    sparse_weight: float = 4.0
    tries_exchanges: bool = True
    sparse_batch_range: tuple[int, int] = (8, 64)
    sparse_batch_per_variable: float = 0.1
    de_budget: float = 400
    coupled_line_passes: int = 20
    diagonal_scans: int = 3
    turn_share: float = 0.01
    separable_funnel_wait: int = 75
    max_de_variables: int = 50
    analysis_budget: int = 80
    slow_learner_share: float = 0.2
    descent_share: float = 0.4
    round_robin_share: float = 0.15
    de_share: float = 0.3
    models_bounds: bool = True
    noisy_population_factor: int = 6
    de_end: float = 0.8
    de_population_range: tuple[int, int] = (20, 300)
    de_final_size: int = 10
    de_generations: int = 150
    de_admits_from: float = 0.5
    funnel_weight: float = 2.0
    funnel_iterations: tuple[int, int] = (6, 12)
    funnel_budget: int = 50
