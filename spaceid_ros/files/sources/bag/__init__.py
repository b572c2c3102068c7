"""Recordings: ROS 2 bags in MCAP or SQLite, and ROS 1 bags."""

from spaceid_ros.files.sources.bag.reader import Bag

__all__ = ["Bag"]
