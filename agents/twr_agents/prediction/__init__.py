"""Predicting the true gains from old and noisy snapshots, and solving for the prediction."""

from twr_agents.prediction.agent import PredictingAgent, Predictor, predicted_oracle
from twr_agents.prediction.linear import HISTORY, LinearPredictor, Snapshots

__all__ = [
    "HISTORY",
    "LinearPredictor",
    "PredictingAgent",
    "Predictor",
    "Snapshots",
    "predicted_oracle",
]
