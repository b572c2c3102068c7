"""Recordings: ROS 2 bags in MCAP or SQLite, and ROS 1 bags."""

from spaceid_ros.files.bag.reader import Bag

__all__ = ["Bag"]
