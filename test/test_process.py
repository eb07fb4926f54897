import subprocess
import sys

import pytest

FORKS_AFTER_OPENCV = """
import os, signal, time
import cv2, numpy as np
from nav_nodes.process import use_spare_cores, without_opencv_threads

image = np.zeros((2000, 2000), np.uint8)
cv2.setNumThreads(2)
cv2.GaussianBlur(image, (5, 5), 1)
time.sleep(0.5)  # the pool's thread spins for a while before it waits
with without_opencv_threads() as restore:
    if not os.fork():
        signal.alarm(30)
        {in_child}()
        cv2.GaussianBlur(image, (5, 5), 1)
        cv2.setNumThreads(1)
        os._exit(0)
assert cv2.getNumThreads() == 2
assert os.wait()[1] == 0
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("in_child", ["restore", "use_spare_cores"])
def test_a_child_can_use_opencv_though_its_parent_has_used_a_pool_of_threads(in_child):
    subprocess.run([sys.executable, "-c", FORKS_AFTER_OPENCV.format(in_child=in_child)], check=True)
