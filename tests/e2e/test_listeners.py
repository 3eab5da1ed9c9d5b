"""Certificates and Unix sockets, with the real server."""

import socket
import subprocess

import trustme

from tests.e2e.harness import free_port, program


def test_curl_gets_the_whole_chain_and_may_offer_http_2(site):
    port, root = free_port(), trustme.CA()
    lyon = site(server=f'web = "ssl:{port}:interface=127.0.0.1:privateKey=key.pem:certKey=fullchain.pem"')
    issued = root.create_child_ca().issue_cert("127.0.0.1")
    issued.private_key_pem.write_to_path(lyon.folder / "key.pem")
    chain = b"".join(pem.bytes() for pem in issued.cert_chain_pems)
    (lyon.folder / "fullchain.pem").write_bytes(chain.replace(b"\n", b"\r\n"))
    root.cert_pem.write_to_path(lyon.folder / "root.pem")
    lyon.start().wait_for_port(port)
    command = [program("curl"), "-sSf", "--noproxy", "*", "--http2", "--cacert", lyon.folder / "root.pem"]
    result = subprocess.run([*command, f"https://127.0.0.1:{port}/healthz"], capture_output=True, timeout=30)
    assert (result.returncode, result.stderr) == (0, b"")


def test_a_lock_that_names_a_live_process_does_not_stop_a_start(site):
    lyon = site(server='amp = "unix:amp.sock"')
    lyon.start()
    lyon.control().ask("status")
    lyon.server.kill()
    (lock := lyon.folder / "amp.sock.lock").unlink()
    lock.symlink_to("1")
    lyon.start()
    lyon.control().ask("status")
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(lyon.folder / "amp.sock"))
    twin = site(server=f'amp = "unix:{lyon.folder}/amp.sock"', name="twin")
    refused = twin.spawn([*lyon.server.popen.args[:-1], twin.file], "server")
    assert refused.popen.wait(30) and "another server is using it" in refused.log
