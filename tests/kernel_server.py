"""Jupyter kernels forked from a process that has already imported the scientific libraries.

Importing them takes longer than most notebooks do. Each notebook still gets a real kernel in a process of its own, into
which nothing of `renewal_hawkes` has been imported.
"""

import gc
import importlib
import json
import os
import select
import subprocess
import sys

from jupyter_client.provisioning import LocalProvisioner

LIBRARIES = """ipykernel.kernelapp ipykernel.debugger joblib matplotlib.pyplot matplotlib.backends.backend_agg numba
    numpy.testing pandas pytest scipy.integrate scipy.interpolate scipy.optimize scipy.signal scipy.stats""".split()


def start_server():
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}  # as a kernel sets it
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    return subprocess.Popen([sys.executable, "-Xfrozen_modules=off", __file__], env=environment, **pipes)


class ForkedKernel:
    "As much of `subprocess.Popen` as Jupyter uses. The server answers with the kernel's id, and later its exit status."

    stdin = stdout = stderr = returncode = None

    def __init__(self, server, connection_file, folder):
        server.stdin.write(json.dumps([connection_file, str(folder)]).encode() + b"\n")
        self.answers = server.stdout
        self.pid = int(self.answers.readline())

    def poll(self):
        return self.wait() if select.select([self.answers], [], [], 0)[0] else self.returncode

    def wait(self):
        if self.returncode is None:
            self.returncode = int(self.answers.readline())
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


class ForkingProvisioner(LocalProvisioner):
    server = None

    async def launch_kernel(self, cmd, **options):
        self.process = ForkedKernel(self.server, self.parent.connection_file, options["cwd"])
        self.pid = self.pgid = self.process.pid
        return self.connection_info


def serve():
    "Fork a kernel for each line of input. Returns in each kernel, with its connection file and folder."
    for library in LIBRARIES:
        importlib.import_module(library)
    sys.modules["numba"].njit(lambda x: x.sum())(
        sys.modules["numpy"].ones(2)
    )  # numba loads most of itself on first use
    gc.freeze()
    while request := sys.stdin.readline():
        if not (pid := os.fork()):
            return json.loads(request)
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
    sys.exit()


if __name__ == "__main__":
    del sys.path[0]  # a notebook must not see tests/
    connection_file, folder = serve()
    os.setsid()
    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    os.environ["JPY_PARENT_PID"] = str(os.getppid())
    sys.argv = ["ipykernel_launcher", "-f", connection_file, "--HistoryManager.enabled=False"]
    sys.modules["ipykernel.kernelapp"].IPKernelApp.launch_instance(parent_handle=os.getppid())
