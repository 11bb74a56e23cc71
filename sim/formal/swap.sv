// The coefficient swap is atomic: whatever is written, committed and stalled, each beat is predistorted
// on all outputs and lanes by the one set that was last committed before the beat was taken.
//
// The design has 8-bit words and the terms s and s|s|^2. Two outputs have a coefficient each for s, and
// share the one for s|s|^2. The lanes carry s = 1/2 and s = (1 + j)/4, so that the expected output needs
// no multiplier and yet depends on every coefficient.
module swap (
    input clk, i_valid, o_ready, write_valid, commit,
    input [1:0] write_index,
    input signed [7:0] write_re, write_im
);
  // As the datapath stores a coefficient. In this form the solver need not prove adders equal.
  typedef struct packed {logic [8:0] sum, difference; logic [7:0] im;} coefficient;
  localparam [77:0] PASS_THROUGH = {26'd0, {2{9'd64, 9'd64, 8'd0}}};
  localparam SETTLED = 5;  // cycles by which a reset has reached the banks

  reg [2:0] since_reset = 0;
  wire rst = since_reset == 0;
  wire i_ready;
  proved_datapath dut (
      .clk, .rst, .i_valid, .i_ready, .o_ready, .write_valid, .write_index, .commit,
      .write_value({write_im, write_re}), .i_payload({16'h2020, 16'h0040}), .bypass(1'b0), .clear_flags(1'b0)
  );
  (* hierconn *) wire \dut.queue.valid ;
  (* hierconn *) wire [63:0] \dut.queue.payload ;

  // The two banks as the documentation has them, and their past: due[n] belongs to a beat n cycles old.
  wire signed [8:0] write_sum = write_re + write_im, write_difference = write_re - write_im;
  reg [77:0] written;
  reg [`PIPELINE:0][77:0] due = {`PIPELINE + 1{PASS_THROUGH}};
  reg [`BANK_LATENCY-1:0][77:0] shadow = {`BANK_LATENCY{PASS_THROUGH}};
  reg [`PIPELINE:1] in_flight = 0;
  always @* begin
    written = shadow[0];
    for (integer n = 0; n < 3; n++)
      if (write_valid && !rst && write_index == n) written[26*n+:26] = {write_sum, write_difference, write_im};
  end
  always @(posedge clk) begin
    shadow <= {shadow, written};
    due <= {due, commit ? written : due[0]};
    in_flight <= {in_flight, i_valid && i_ready && !rst};
    since_reset <= since_reset + (since_reset < SETTLED);
  end

  function [7:0] saturated(input signed [13:0] value);
    saturated = value > 127 ? 127 : value < -128 ? -128 : value;
  endfunction

  wire [77:0] set = due[`PIPELINE], next_set = due[`PIPELINE-1];
  wire [63:0] expected;
  coefficient cubic;
  assign cubic = set[52+:26];
  for (genvar n = 0; n < 2; n++) begin : rf_output
    coefficient linear;
    assign linear = set[26*n+:26];
    wire signed [13:0] im = 4 * $signed(linear.im) + $signed(cubic.im);
    wire signed [13:0] re = 4 * $signed(linear.difference) + $signed(cubic.difference) + im;
    wire signed [13:0] sum = 8 * $signed(linear.sum) + $signed(cubic.sum);
    wire signed [13:0] difference = 8 * $signed(linear.difference) + $signed(cubic.difference);
    assign expected[32*n+:32] = {saturated(sum >>> 4), saturated(difference >>> 4), saturated(im >>> 2), saturated(re >>> 2)};
  end

  always @* if (!rst) begin
    fixed_latency: assert (\dut.queue.valid == in_flight[`PIPELINE]);
    if (\dut.queue.valid ) one_set: assert (\dut.queue.payload == expected);
    between_adjacent_beats:
    cover (&in_flight[`PIPELINE-:2] && set[25:0] != next_set[25:0] && set[77:52] != next_set[77:52]);
  end

  // For the induction: the banks may rest for ever, so it must be told what they hold.
  (* hierconn *) wire [25:0] \dut.coefficient0.shadow , \dut.coefficient1.shadow , \dut.coefficient2.shadow ;
  (* hierconn *) wire [25:0] \dut.coefficient0.o , \dut.coefficient1.o , \dut.coefficient2.o ;
  always @* if (since_reset >= SETTLED) begin
    shadow_bank:
    assert ({\dut.coefficient2.shadow , \dut.coefficient1.shadow , \dut.coefficient0.shadow } == shadow[`BANK_LATENCY-1]);
    active_bank:
    assert ({\dut.coefficient2.o , \dut.coefficient1.o , \dut.coefficient0.o } == due[`BANK_LATENCY]);
  end
endmodule
