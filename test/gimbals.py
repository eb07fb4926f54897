"""Copies of recordings whose sensors are on a joint that /tf reports."""

import copy

import cv2
import numpy as np

from bags import rewritten
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.geometry.pose import Pose, rotation_matrix


def on_a_joint(recording, folder, seconds, degrees, frames=None, until=1.0):
    """Returns the copy, and the joint's turn at a stamp. It turns steadily, and /tf reports the share `until` of that.

    With no `frames`, every sensor flies as before on a mast, and the base turns the other way beneath it. Otherwise
    those cameras turn about their optical axes, and so do their pictures.
    """
    start = round(np.loadtxt(recording / "truth.tum")[0, 0] * 1e9)

    def turn_at(stamp):
        return Pose(rotation_matrix([0, 0, np.radians(degrees) * (stamp - start) / 1e9 / seconds]), np.zeros(3))

    def change(messages):
        static, joints = next(message for topic, message in messages if topic == "/tf_static"), []
        for link in static.transforms:
            if frames is None:
                link.header.frame_id = link.header.frame_id.replace("base_link", "mast")
            elif link.child_frame_id in frames:
                joints.append((link.child_frame_id + "_cradle", link.child_frame_id))
                link.child_frame_id += "_cradle"
        if frames:
            _turn_pictures(messages, frames, turn_at)
        moving = [
            ("/tf", type(static)([_link(static.transforms[0], stamp, *joint, turn_at(stamp))]))
            for stamp in range(start, start + round(until * seconds * 1e9), round(seconds * 1e9 / 307))
            for joint in joints or [("base_link", "mast")]
        ]
        return messages + moving

    return rewritten(recording, folder, change, seconds=seconds), turn_at


def _link(like, stamp, parent, child, pose):
    link = copy.deepcopy(like)
    link.header.stamp.sec, link.header.stamp.nanosec = divmod(stamp, 10**9)
    link.header.frame_id, link.child_frame_id = parent, child
    link.transform.translation = type(link.transform.translation)(*pose.position)
    link.transform.rotation = type(link.transform.rotation)(*pose.xyzw)
    return link


def _turn_pictures(messages, frames, turn_at):
    lenses = {m.header.frame_id: m.k.reshape(3, 3) for topic, m in messages if topic.endswith("camera_info")}
    for topic, message in messages:
        if topic.endswith("compressed") and (frame := message.header.frame_id) in frames:
            image = cv2.imdecode(message.data, cv2.IMREAD_UNCHANGED)
            warp = lenses[frame] @ turn_at(stamp_of(message)).rotation.T @ np.linalg.inv(lenses[frame])
            turned = cv2.warpPerspective(image, warp, image.shape[::-1], flags=cv2.INTER_CUBIC)
            message.format, message.data = "png", cv2.imencode(".png", turned)[1].ravel()
