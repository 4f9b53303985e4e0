use super::*;

const MONITOR: &str = "monitor m 10.0.0.1 6379 2";
const FAILED_OVER: &str = "monitor m 10.0.0.2 6379 2; config-epoch m 3; leader-epoch m 4
    known-replica m 10.0.0.1 6379; known-replica m 10.0.0.3 6379";

fn parse(text: &str) -> Result<Plan, PlanError> {
    let lines = text.split([';', '\n']).map(|line| ochre_protocol::split_words(line.as_bytes()));
    let lines: Vec<_> = lines.map(Option::unwrap).collect();
    Plan::parse(lines.iter().map(Vec::as_slice))
}

#[track_caller]
fn check_restart(own: &str, configured_before: &str, configured_now: &str, expected: &str) {
    let text = SavedState::text(&parse(own).unwrap(), &parse(configured_before).unwrap());
    let merged = SavedState::parse(text.as_bytes()).unwrap().merge(&parse(configured_now).unwrap());
    let shown = |plan: &Plan| SavedState::text(plan, &Plan::default());
    assert_eq!(shown(&merged), shown(&parse(expected).unwrap()));
}

#[test]
fn every_directive_survives_the_state_file() {
    let plan = parse(
        r#"auth-pass m "a \"b\"\n\xff"; auth-user m u; monitor m db 1 3; parallel-syncs m 2
        down-after-milliseconds m 5; failover-timeout m 6; master-reboot-down-after-period m 7
        notification-script m /n; client-reconfig-script m /c; rename-command m config x
        known-slave m ::1 2; known-sentinel m s 3 9905874d7fcd708fef327168f6e9ddae3023d23d
        config-epoch m 8; leader-epoch m 9; current-epoch 10; deny-scripts-reconfig no
        myid 4ab13f8b059b59110ed1839c690873160e2557d7; announce-ip me; announce-port 4
        announce-hostnames yes; sentinel-user v; sentinel-pass w"#,
    );
    let plan = plan.unwrap();
    assert_eq!(plan.groups["m"].settings.password, b"a \"b\"\n\xff");
    let saved = SavedState::parse(SavedState::text(&plan, &plan).as_bytes()).unwrap();
    assert!(saved.own == plan && saved.configured == plan);
}

#[test]
fn a_file_that_is_cut_short_is_refused() {
    let text = SavedState::text(&parse(FAILED_OVER).unwrap(), &parse(MONITOR).unwrap());
    assert!((0..text.len()).all(|cut| SavedState::parse(&text.as_bytes()[..cut]).is_err()));
}

#[test]
fn a_bad_directive_is_named_without_its_secret() {
    let error = |text| parse(text).err().unwrap().to_string();
    assert_eq!(error("auth-pass my pw"), format!("sentinel auth-pass: {NO_SUCH_GROUP}"));
    assert_eq!(error("sentinel-pas pw"), format!("sentinel sentinel-pas: {UNRECOGNIZED}"));
    assert_eq!(error("monitor m h 70000 1"), format!("sentinel monitor m: {BAD_ADDRESS}"));
    assert_eq!(error("monitor m h 1 1 #x"), format!("sentinel monitor m: {MISPLACED_COMMENT}"));
    assert_eq!(
        error("sentinel-pass #pw # x"),
        format!("sentinel sentinel-pass: {MISPLACED_COMMENT}")
    );
    assert_eq!(error("monitor m h 1 0"), "sentinel monitor m: the quorum must be 1 or greater");
}

#[test]
fn the_state_beats_a_configuration_that_has_not_changed() {
    let own = format!("{FAILED_OVER}; parallel-syncs m 5; monitor added 10.0.1.1 1 1");
    let configured = format!("{MONITOR}; parallel-syncs m 2; monitor removed 10.0.2.1 1 1");
    check_restart(&own, &configured, &configured, &own);
}

#[test]
fn an_edit_of_the_configuration_beats_the_state() {
    check_restart(
        &format!("{FAILED_OVER}; parallel-syncs m 5; auth-pass m old; monitor gone 10.0.1.1 1 1"),
        &format!("{MONITOR}; auth-pass m old; monitor gone 10.0.1.1 1 1"),
        &format!("{MONITOR}; failover-timeout m 9; monitor new 10.0.2.1 1 1"),
        &format!(
            "{FAILED_OVER}; parallel-syncs m 5; failover-timeout m 9; monitor new 10.0.2.1 1 1"
        ),
    );
}

#[test]
fn a_login_that_is_kept_off_disk_follows_the_configuration_until_a_command_changes_it() {
    let plan = |password: &str| {
        let logins = format!("auth-pass m {password}; sentinel-pass {password}");
        parse(&format!("{MONITOR}; {logins}")).unwrap()
    };
    let private = |password| {
        let mut plan = plan(password);
        plan.directives().iter().for_each(|directive| plan.keep_off_disk(directive));
        plan
    };
    for (own, now, expected) in [
        ("hunter2", private("hunter2"), "hunter2"),
        ("hunter2", private("rotated"), "rotated"),
        ("hunter2", plan("edited"), "edited"),
        ("hunter2", plan("''"), "''"),
        ("set", private("hunter2"), "set"),
        ("''", private("hunter2"), "''"),
    ] {
        let text = SavedState::text(&plan(own), &private("hunter2"));
        assert!(!text.contains("hunter2") && text.contains("configured monitor m"), "{text}");
        let merged = SavedState::parse(text.as_bytes()).unwrap().merge(&now);
        assert_eq!(merged.directives(), plan(expected).directives());
    }
}

#[test]
fn a_new_address_starts_a_group_afresh_only_if_it_is_a_stranger() {
    check_restart(FAILED_OVER, MONITOR, "monitor m 10.0.0.3 6379 2", FAILED_OVER);
    let stranger = "monitor m 10.9.9.9 6379 2";
    check_restart(FAILED_OVER, MONITOR, stranger, &format!("{stranger}; leader-epoch m 4"));
}

#[test]
fn a_configuration_with_a_later_epoch_wins() {
    let rewritten = "monitor m 10.0.0.3 6379 2; config-epoch m 7; leader-epoch m 7";
    check_restart(FAILED_OVER, MONITOR, rewritten, rewritten);
}

#[test]
fn scripts_come_from_the_state_only_where_they_may_be_changed() {
    let own = format!("{MONITOR}; notification-script m /x; deny-scripts-reconfig no");
    check_restart(&own, MONITOR, MONITOR, MONITOR);
    let open = format!("{MONITOR}; deny-scripts-reconfig no");
    check_restart(&own, &open, &open, &own);
}
