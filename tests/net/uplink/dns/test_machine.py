from cmvsd.net.uplink.dns import machine


def test_servers_are_gathered_from_every_list_without_the_local_stub(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("# nameserver 192.0.2.9\nnameserver 127.0.0.53\nnameserver ?\n")
    (tmp_path / "b").write_text("nameserver 192.0.2.1\r\nnameserver\t192.0.2.1 # again\n")
    monkeypatch.setattr(machine, "_SERVER_LISTS", [tmp_path / name for name in "abc"])
    monkeypatch.setattr(machine, "default_gateways", lambda _: ["192.0.2.2"])
    assert machine.name_servers("wwan0") == [("192.0.2.1", 53), ("192.0.2.2", 53)]
