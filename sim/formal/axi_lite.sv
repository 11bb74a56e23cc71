// The core's AXI4-Lite port, for any master that keeps the protocol and whatever the rest of the core does.
module axi_lite (
    input aclk, awvalid, wvalid, bready, arvalid, rready,
    input [21:0] awaddr, araddr,
    input [31:0] wdata,
    input [3:0] wstrb
);
  reg [1:0] since_reset = 0;
  wire aresetn = since_reset != 0;
  wire settled = since_reset >= 2;  // the reset takes a cycle to reach the units
  wire awready, wready, bvalid, arready, rvalid;
  wire [1:0] bresp, rresp;
  wire [31:0] rdata;
  proved dut (
      .aclk, .aresetn, .s_axis_in_tvalid(1'b0), .s_axis_in_tdata(32'd0), .m_axis_out_tready(1'b0),
      .s_axi_awaddr(awaddr), .s_axi_awprot(3'd0), .s_axi_awvalid(awvalid), .s_axi_awready(awready),
      .s_axi_wdata(wdata), .s_axi_wstrb(wstrb), .s_axi_wvalid(wvalid), .s_axi_wready(wready),
      .s_axi_bresp(bresp), .s_axi_bvalid(bvalid), .s_axi_bready(bready),
      .s_axi_araddr(araddr), .s_axi_arprot(3'd0), .s_axi_arvalid(arvalid), .s_axi_arready(arready),
      .s_axi_rdata(rdata), .s_axi_rresp(rresp), .s_axi_rvalid(rvalid), .s_axi_rready(rready)
  );
  // Low only while the RAMs take their reset values.
  (* hierconn *) wire \dut.bus.enable ;
  wire enabled = settled && \dut.bus.enable ;

  wire aw_stands, w_stands, ar_stands, b_stands, r_stands;
  channel #(22) aw (aclk, aresetn, awvalid, awready, awaddr, aw_stands);
  channel #(36) w (aclk, aresetn, wvalid, wready, {wstrb, wdata}, w_stands);
  channel #(22) ar (aclk, aresetn, arvalid, arready, araddr, ar_stands);
  channel #(2) b (aclk, aresetn, bvalid, bready, bresp, b_stands);
  channel #(34) r (aclk, aresetn, rvalid, rready, {rresp, rdata}, r_stands);

  wire write_waits = awvalid && wvalid && !awready, read_waits = arvalid && !arready;
  reg writing = 0, reading = 0, was_enabled = 0, must_take = 0, write_overtaken = 0, read_overtaken = 0;
  reg [5:0] age = 0;
  wire idle = !(writing || reading || awready || arready);
  always @(posedge aclk) begin
    since_reset <= since_reset + (since_reset < 3);
    if (aresetn) begin
      writing <= awvalid && awready || writing && !(bvalid && bready);
      reading <= arvalid && arready || reading && !(rvalid && rready);
      age <= writing || reading ? age + !(bvalid || rvalid) : 0;
      must_take <= idle && enabled && (write_waits || read_waits);
      write_overtaken <= write_waits && (write_overtaken || reading);
      read_overtaken <= read_waits && (read_overtaken || writing);
      was_enabled <= enabled;
    end
  end

  always @* if (aresetn) begin
    assume (aw_stands && w_stands && ar_stands);
    if (since_reset == 1) silent_after_reset: assert (!bvalid && !rvalid && !awready && !arready);
    responses_stand: assert (b_stands && r_stands);
    address_with_data: assert ((awvalid && awready) == (wvalid && wready));
    response_follows_request: assert ((writing || !bvalid) && (reading || !rvalid));
    one_at_a_time: assert (writing + reading + awready + arready <= 1);
    okay_or_slverr: assert (!bresp[0] && !rresp[0]);
    answered_in_fixed_time:
    assert (bvalid || rvalid ? age == `ANSWER_CYCLES : !(writing || reading) || age < `ANSWER_CYCLES);
    taken_at_once: assert (awready || arready || !must_take);
    turns_are_taken:
    assert (!(write_overtaken && (arready || writing)) && !(read_overtaken && (awready || reading)));
    stays_enabled: assert (enabled || !was_enabled && idle && !write_overtaken && !read_overtaken);
    write_waits_for_read: cover (bvalid && bresp != 0 && arvalid && !bready);
    read_answered: cover (rvalid && rready && rresp == 0 && write_overtaken);
  end

  // For the induction: a master that rests for ever shows nothing of the slave's state.
  (* hierconn *) wire \dut.bus.busy , \dut.bus.access__write ;
  always @* if (settled) begin
    busy_agrees: assert (\dut.bus.busy == !idle);
    direction_agrees: assert (\dut.bus.access__write ? !reading : !writing);
  end
endmodule

// `stands` unless a beat that was kept waiting has changed or gone.
module channel #(parameter BITS = 1) (input clk, running, valid, ready, input [BITS-1:0] payload, output stands);
  reg waited = 0;
  reg [BITS-1:0] earlier;
  always @(posedge clk) {waited, earlier} <= {running && valid && !ready, payload};
  assign stands = !waited || valid && payload == earlier;
endmodule
