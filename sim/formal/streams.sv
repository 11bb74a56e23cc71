// The core's input and output streams, whatever the registers, the memories and the arithmetic do.
module streams (input aclk, in_valid, out_ready, input [31:0] in_data);
  reg [1:0] since_reset = 0;
  wire aresetn = since_reset != 0;
  wire settled = since_reset >= 2;  // the reset takes a cycle to reach the units
  wire in_ready, out_valid;
  wire [63:0] out_data;
  proved dut (
      .aclk, .aresetn, .s_axis_in_tvalid(in_valid), .s_axis_in_tready(in_ready), .s_axis_in_tdata(in_data),
      .m_axis_out_tvalid(out_valid), .m_axis_out_tready(out_ready), .m_axis_out_tdata(out_data),
      .s_axi_awaddr(22'd0), .s_axi_awprot(3'd0), .s_axi_awvalid(1'b0), .s_axi_wdata(32'd0), .s_axi_wstrb(4'd0),
      .s_axi_wvalid(1'b0), .s_axi_bready(1'b0), .s_axi_araddr(22'd0), .s_axi_arprot(3'd0),
      .s_axi_arvalid(1'b0), .s_axi_rready(1'b0)
  );

  reg waited = 0;
  reg [63:0] waiting_data;
  always @(posedge aclk) begin
    since_reset <= since_reset + (since_reset < 3);
    waited <= aresetn && out_valid && !out_ready;
    waiting_data <= out_data;
  end
  always @* begin
`ifdef COVER  // shows the solver the way
    assume (in_valid && out_ready == (since_reset == 3 && !in_ready));
`endif
    if (since_reset == 1) silent_after_reset: assert (!out_valid && !in_ready);
    if (waited) beat_stands: assert (out_valid && out_data == waiting_data);
    pushed_back_to_the_input: cover (since_reset == 3 && !in_ready);
    stalled_beat_leaves: cover (waited && out_ready);
  end

  // The stream passes two pipelines that never stall, each with a queue at its end.
  (* hierconn *) wire \dut.datapath.o_valid , \dut.datapath.o_ready ;
  (* hierconn *) wire \dut.datapath.queue.valid , \dut.datapath.queue.fifo.w_rdy , \dut.datapath.queue.fifo.r_rdy ;
  (* hierconn *) wire [`FIRST_BITS-1:0] \dut.datapath.queue.held , \dut.datapath.queue.fifo.inner_level ;
  stage #(`FIRST_PIPELINE, `FIRST_CAPACITY) datapath (
      aclk, settled, in_valid, in_ready, \dut.datapath.o_valid , \dut.datapath.o_ready ,
      \dut.datapath.queue.valid , \dut.datapath.queue.fifo.w_rdy , \dut.datapath.queue.held ,
      7'(\dut.datapath.queue.fifo.inner_level ) + \dut.datapath.queue.fifo.r_rdy
  );
  (* hierconn *) wire \dut.outputx.queue.valid , \dut.outputx.queue.fifo.w_rdy , \dut.outputx.queue.fifo.r_rdy ;
  (* hierconn *) wire [`SECOND_BITS-1:0] \dut.outputx.queue.held , \dut.outputx.queue.fifo.inner_level ;
  stage #(`SECOND_PIPELINE, `SECOND_CAPACITY) limiter (
      aclk, settled, \dut.datapath.o_valid , \dut.datapath.o_ready , out_valid, out_ready,
      \dut.outputx.queue.valid , \dut.outputx.queue.fifo.w_rdy , \dut.outputx.queue.held ,
      7'(\dut.outputx.queue.fifo.inner_level ) + \dut.outputx.queue.fifo.r_rdy
  );
endmodule

// No beat is lost or invented, none is left behind, and an empty stage takes the next.
module stage #(parameter PIPELINE = 1, CAPACITY = 1) (
    input clk, running, i_valid, i_ready, o_valid, o_ready, queue_write, queue_has_room,
    input [6:0] credits_used, queue_level
);
  // Running counts of beats, and what they were n cycles ago.
  reg [PIPELINE+3:0][5:0] taken = 0;
  reg [1:0][5:0] given = 0;
  reg [2:0] was_empty = 0;
  wire [5:0] held = taken[0] - given[0], arrived = taken[PIPELINE] - given[0];
  wire [5:0] overdue = taken[PIPELINE+3] - given[0];
  always @(posedge clk) if (running) begin
    taken <= {taken, 6'(taken[0] + (i_valid && i_ready))};
    given <= {given, 6'(given[0] + (o_valid && o_ready))};
    was_empty <= {was_empty, held == 0};
  end

  always @* if (running) begin
    bounded: assert (held <= CAPACITY);
    none_lost_or_invented: assert (arrived == queue_level + o_valid && arrived <= held);
    never_overflows: assert (queue_has_room || !queue_write);
    none_left_behind: assert (o_valid || overdue == 0);
    takes_when_empty: assert (i_ready || !(&was_empty));
    credits_agree: assert (credits_used == 6'(taken[1] - given[1]));
  end
endmodule
