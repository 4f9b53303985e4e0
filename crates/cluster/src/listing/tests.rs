use ochre_time::Time;
use proptest::prelude::*;

use super::*;
use crate::bus::Bus;
use crate::wall_clock::WallClock;

/// Spells out the ids `A`, `B` and `C`, and the shard `S`.
fn spell(text: &str) -> String {
    let ids = [("A", "a"), ("B", "b"), ("C", "c"), ("S", "5")];
    ids.iter().fold(text.into(), |text: String, (name, digit)| {
        text.replace(&format!("${name}"), &digit.repeat(40))
    })
}

fn rewrite(text: &str, tls: bool) -> Result<String, Damaged> {
    let SavedState(topology) = SavedState::parse(spell(text).as_bytes(), tls)?.unwrap();
    let clock = WallClock { now: Time(0), unix_millis: 0 };
    Ok(Listing { topology: &topology, bus: &Bus::default(), clock, purpose: Purpose::File, tls }
        .lines())
}

const OWN: &str = "\
$A ::1:7000@17000,one,tls-port=7100,nodename=n,shard-id=$S myself,master - 0 0 3 connected 0-5 9 [4->-$B] [7-<-$B]
$B :7001@17001,,tls-port=0,shard-id=$B master,fail,noaddr - 0 0 2 disconnected 7
$C 10.0.0.3:7002@9,,tls-port=0,shard-id=$S slave,nofailover $A 0 0 3 disconnected
vars currentEpoch 8 lastVoteEpoch 6
vars clientIpv4:$B 192.0.2.1
vars clientIpv6:$B ::9
vars metAs:$C three
vars lostSlots 6,10-20
";

#[test]
fn a_file_is_written_as_it_was_read() {
    assert_eq!(rewrite(OWN, false), Ok(spell(OWN)));
    let with_tls = rewrite(OWN, true).unwrap();
    assert!(with_tls.contains(" ::1:7100@17000,one,tcp-port=7000,"));
    assert_eq!(rewrite(&with_tls, false), Ok(spell(OWN)));
}

#[test]
fn older_and_later_forms_are_read() {
    let text = "\
        $C 10.0.0.3:7002 myself,slave $B 0 1700000000000 1 connected\n\n\
        $A 10.0.0.9:1@2 handshake - 0 0 0 connected\n\
        $B 10.0.0.2:7001@17001,two,later=field,client-ipv4=192.0.2.1 master,fail? - 5 6 4 connected 1\n\
        vars later 1 currentEpoch 2";
    let expected = "\
        $C 10.0.0.3:7002@17002,,tls-port=0,shard-id=$B myself,slave $B 0 0 4 connected\n\
        $B 10.0.0.2:7001@17001,two,tls-port=0,shard-id=$B master - 0 0 4 disconnected 1\n\
        vars currentEpoch 4 lastVoteEpoch 0\n\
        vars clientIpv4:$B 192.0.2.1\n";
    assert_eq!(rewrite(text, false), Ok(spell(expected)));
    assert!(SavedState::parse(b"\n", false).unwrap().is_none());
}

#[test]
fn damage_is_named() {
    for (from, to, message) in [
        ("0-5", "0-16384", "line 1 has an invalid slot"),
        ("[4->-", "[4-?-", "line 1 has an invalid slot"),
        (":7001@", ":70001@", "line 2 has an invalid address"),
        ("nofailover", "shy", "line 3 has an unknown flag"),
        ("nofailover $A", "nofailover $C", "line 3 has an invalid primary"),
        (" 3 disconnected", "", "line 3 has too few fields"),
        ("lastVoteEpoch 6", "lastVoteEpoch", "line 4 has an invalid variable"),
        ("myself,", "", "it must have exactly one node with the flag 'myself'"),
        ("$C 10", "$B 10", "it lists the node $B twice, or too many nodes"),
    ] {
        assert_eq!(rewrite(&OWN.replace(from, to), false).unwrap_err().to_string(), spell(message));
    }
}

proptest! {
    #[test]
    fn what_is_accepted_can_be_read_again(at in 0..OWN.len(), junk in "[-, :@=\n\\[0-9a-c]{0,3}") {
        if let Ok(text) = rewrite(&format!("{}{junk}{}", &OWN[..at], &OWN[at + 1..]), false) {
            prop_assert_eq!(rewrite(&text, false), Ok(text));
        }
    }
}
