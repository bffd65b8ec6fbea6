# Links ovs-vswitchd-replay: ovs-vswitchd's own objects plus the replay port.
# The port registers itself, so no file of Open vSwitch changes.  In a
# configured build directory:
#
#     make -f Makefile -f DIR/replay.mk REPLAY_DIR=DIR ovs-vswitchd-replay

netdev-replay.o: $(REPLAY_DIR)/netdev-replay.c config.h | $(BUILT_SOURCES)
	$(AM_V_CC)$(COMPILE) -MD -MP -c -o $@ $<

-include netdev-replay.d

ovs-vswitchd-replay: netdev-replay.o vswitchd/ovs-vswitchd
	$(AM_V_CCLD)$(vswitchd_ovs_vswitchd_LINK) netdev-replay.o \
	    $(vswitchd_ovs_vswitchd_OBJECTS) $(vswitchd_ovs_vswitchd_LDADD) $(LIBS)
