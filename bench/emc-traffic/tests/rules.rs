//! Rule files as users save them, and rules derived from flows.

use std::io::Write;

use emc_traffic::flow::FiveTuple;
use emc_traffic::rules;

fn read(bytes: &[u8]) -> Result<String, String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    rules::read(file.path()).map_err(|error| format!("{error:#}"))
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let utf16 = "\u{feff}# é\r\nip actions=2\r\n".encode_utf16();
    for bytes in [
        &b"# a comment\nip actions=2"[..],
        b"\xef\xbb\xbf\r\nip actions=2 # another\r\n",
        b"# \xe9 in Latin-1\rip actions=2\r",
        b"NXST_FLOW reply (xid=0x4):\n ip actions=2\n",
        &utf16.flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    ] {
        assert_eq!(read(bytes).unwrap(), "\nip actions=2\n");
    }
}

#[test]
fn files_without_rules_are_refused() {
    assert!(read(b"# nothing\n\n").unwrap_err().contains("has no rules"));
    assert!(
        read(b"i\0p\0")
            .unwrap_err()
            .contains("UTF-16 without a byte-order mark")
    );
}

#[test]
fn subnets_take_turns_over_the_policies() {
    let flows = [
        ("1.2.3.4", "10.0.0.9"),
        ("1.2.3.4", "10.0.1.9"),
        ("::1", "2001:db8:1:2::3"),
    ]
    .map(|(src, dst)| FiveTuple {
        src: src.parse().unwrap(),
        dst: dst.parse().unwrap(),
        protocol: 6,
        ports: None,
    });
    let derived = rules::derive(&flows);
    for rule in [
        "table=0,ip,nw_dst=10.0.1.0/24 actions=goto_table:2",
        "table=1,ip,nw_dst=10.0.0.0/24 actions=output:2",
        "table=2,ip,nw_dst=10.0.1.0/24,nw_src=1.2.0.0/16 actions=output:2",
        "table=3,ipv6,ipv6_dst=2001:db8:1::/48,nw_proto=6 actions=output:2",
        "table=0,priority=0 actions=output:2",
    ] {
        assert!(
            derived.lines().any(|line| line == rule),
            "{rule} is not in\n{derived}"
        );
    }
}
