"""Starts real servers and talks to them, for the black-box tests and the benchmark."""

from harness.client import Client
from harness.dataset import dataset_differences, dump_dataset
from harness.programs import Product, tool
from harness.resp import (
    OK,
    Argument,
    Double,
    Error,
    Map,
    Null,
    Push,
    Reply,
    Set,
    Status,
    Verbatim,
    encode,
)
from harness.server import Server, Servers
from harness.waiting import wait_until

__all__ = [
    "OK",
    "Argument",
    "Client",
    "Double",
    "Error",
    "Map",
    "Null",
    "Product",
    "Push",
    "Reply",
    "Server",
    "Servers",
    "Set",
    "Status",
    "Verbatim",
    "dataset_differences",
    "dump_dataset",
    "encode",
    "tool",
    "wait_until",
]
