"""The files of the contract, and their services."""

from typing import Any

from logucb.v1 import bandit_pb2, insights_pb2, models_pb2

FILES: list[Any] = [
    bandit_pb2.DESCRIPTOR,
    models_pb2.DESCRIPTOR,
    insights_pb2.DESCRIPTOR,
]
"""Each comes after those that it imports."""

SERVICES = [service for file in FILES for service in file.services_by_name.values()]
